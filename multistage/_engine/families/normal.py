"""A measurement: Normal, with a formula for its mean, and an SD."""

from collections.abc import Sequence

import numpy as np

from multistage._engine import dual
from multistage._engine.arrays import Array, along_first
from multistage._engine.families.base import Assumption, Density
from multistage._engine.families.continuous import Continuous

_FREQUENCY = 1.5  # in 1 / SD, of the waves that test the shape
_ADVICE = 'Take its logarithm if it is skewed, or cut it into levels for family="ordinal".'
_LOG_ROOT = 0.5 * float(np.log(2 * np.pi))


class Normal(Continuous):
    name = "normal"
    effect = "mean of {}"

    def log_density(self, arguments: Array, y: Array, order: int) -> Density:
        mean, sd = arguments
        z = (y - mean) / sd
        square = z * z
        value = -0.5 * square - np.log(sd) - _LOG_ROOT
        slope = np.array([z, square - 1]) / sd if order > 0 else value
        if order < 2:
            return Density(value, slope, slope)
        # The expected information, since the exact curvature can be negative.
        precision, cross = 1 / (sd * sd), -2 * z
        excess = np.array([[0 * z, cross], [cross, 3 - 3 * square]]) * precision
        return Density(value, slope, np.array([precision, 2 * precision]), excess)

    @property
    def assumptions(self) -> dict[str, Assumption]:
        shape = "{} is not Normal within the classes, and skewness alone can make spurious classes"
        return {
            "normality": Assumption(shape, _ADVICE, 2, _skewness_and_tails),
            "constant SD": Assumption(
                "the SD of {} varies with its covariates",
                _ADVICE,
                1,
                lambda parameters, slopes, y: slopes[1:],
                by_covariate=True,
            ),
        }

    def moments(self, eta: Array, extras: Array) -> tuple[Array, Array]:
        return self.centre + self.scale * eta[0], self.scale * extras[0]

    def log_height(self, eta: Array, extras: Array, y: Array) -> Array:
        z = (self.standardised(y) - eta) / extras
        return -0.5 * z * z

    def survival(self, eta: Array, extras: Array, thresholds: Array) -> Array:
        from scipy import special

        z = (eta - along_first(self.standardised(thresholds), eta)) / extras
        plain = dual.value(z)
        return dual.chain(z, special.ndtr(plain), lambda: np.exp(-0.5 * plain**2 - _LOG_ROOT))

    def draw(self, eta: Array, extras: Array, uniform: Array) -> Array:
        from scipy import special

        mean, sd = self.moments(eta, extras)
        return mean - sd * special.ndtri(uniform)

    def extra_names(self, levels: Sequence[object]) -> list[str]:
        return ["SD"]


def _skewness_and_tails(parameters: Array, slopes: Array, y: Array) -> Array:
    """The residual's characteristic function, less the Normal's (Epps and Pulley 1983).

    Beyond the mean and SD, its parts begin as the third and fourth moments do. Unlike those they
    are bounded, so that a few far values neither make a failure nor hide one.
    """
    angle = _FREQUENCY * (y - parameters[0]) / parameters[1]
    return np.array([np.sin(angle), np.cos(angle) - np.exp(-(_FREQUENCY**2) / 2)])
