"""The functions that a formula may call."""

from typing import Any

import numpy as np
from formulaic.transforms import TRANSFORMS


def offset(values: Any) -> Any:
    return np.asarray(values, dtype=float).reshape(len(values))


FUNCTIONS: dict[str, Any] = {**TRANSFORMS, "offset": offset}
