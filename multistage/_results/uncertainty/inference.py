"""What every estimator says of its coefficients."""

from typing import Protocol

from multistage._engine.layout import Array
from multistage._inference.quantity import Columns


class Inference(Protocol):
    def coefficients(self, alpha: float) -> Columns:
        """estimate, std_error, statistic, p_value, conf_low and conf_high, in the user's units."""

    def covariance(self) -> Array:
        """The covariance of the user's coefficients; NaN where there is none."""
