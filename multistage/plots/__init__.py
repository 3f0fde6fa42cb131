"""Figures for a paper. They need the ``plot`` extra.

Each function draws on ``ax``, or on a new figure sized to its contents, and returns the
matplotlib axes. Markers and line styles tell series apart, so the figures read in greyscale.
"""

from multistage.plots._coefficients import coefficients
from multistage.plots._diagnostics import posterior, trace
from multistage.plots._diagram import diagram
from multistage.plots._raters import caterpillar, operating_points
from multistage.plots._rates import rate_curve, rates
from multistage.plots._responses import responses
from multistage.plots._robustness import robustness
from multistage.plots._roc import roc

__all__ = [
    "caterpillar",
    "coefficients",
    "diagram",
    "operating_points",
    "posterior",
    "rate_curve",
    "rates",
    "responses",
    "robustness",
    "roc",
    "trace",
]
