"""A count that varies more than a Poisson's: its variance is mean + dispersion * mean^2.

It becomes a Poisson as the dispersion falls to 0, a boundary that fits often reach. The textbook
formula loses its digits there, and with large counts, so this is Loader's (2000). With the mean m,
the dispersion a and the residual d = (y - m) / (1 + a m),

    log P(y) = saturated(y) + y log(1 - d / y) + d + a d^2 M(a d)
               - log(1 + a y) / 2 + S(a / (1 + a y)) - S(a),

where M(x) = (log(1 + x) - x) / x^2, and S(u) is the error of Stirling's formula for log (1 / u)!.
"""

from collections.abc import Sequence

import numpy as np

from multistage._engine.arrays import Array
from multistage._engine.families.base import Density
from multistage._engine.families.count import Count, saturated, times_log
from multistage._tolerances import AT_EDGE

# Each series' coefficients from the highest power, and the argument up to which it is the better.
_M_SERIES, _M_REACH = [(-1) ** (k + 1) / (k + 2) for k in range(7, -1, -1)], 0.01
_S_SERIES, _S_REACH = [1 / 1188, 0, -1 / 1680, 0, 1 / 1260, 0, -1 / 360, 0, 1 / 12, 0], 1 / 15
_POISSON = 1e-12  # a dispersion at which the tail is the Poisson's to ten digits


class NegativeBinomial(Count):
    name = "negative_binomial"
    coefficients_are = "on the log scale, apart from the dispersion"

    @property
    def extras(self) -> int:
        return 1

    def extra_names(self, levels: Sequence[object]) -> list[str]:
        return ["dispersion"]

    def log_density(self, arguments: Array, y: Array, order: int) -> Density:
        eta, a = (np.asarray(each, float) for each in arguments)
        mean = self.mean(eta)
        inflation, inflation_at_y = 1 + a * mean, 1 + a * y  # of the variance, over a Poisson's
        residual = (y - mean) / inflation
        m = _log_remainder(a * residual, inflation_at_y / inflation, order)
        s_at_y, s = _stirling_error(a / inflation_at_y, order), _stirling_error(a, order)
        value = saturated(y) + times_log(y, mean * inflation_at_y / inflation, -residual)
        value += residual + a * residual**2 * m[0] - np.log1p(a * y) / 2 + s_at_y[0] - s[0]
        if order < 1:
            return Density(value, value, value)
        shrunk_y, shrunk_mean = y / inflation_at_y, mean / inflation
        by_a = -(residual**2) * m[0] - shrunk_y / 2 + s_at_y[1] / inflation_at_y**2 - s[1]
        slope = np.array([residual, by_a])
        if order < 2:
            return Density(value, slope, slope)
        twice_by_a = (
            residual**2 * (2 * shrunk_mean * m[0] - residual * m[1] / inflation)
            + shrunk_y**2 / 2
            + (s_at_y[2] / inflation_at_y**2 - 2 * shrunk_y * s_at_y[1]) / inflation_at_y**2
            - s[2]
        )
        # The exact curvature can be negative. This is about its expectation, which cannot.
        curvature = np.array([shrunk_mean, shrunk_mean**2 / 2])
        cross = -shrunk_mean * residual
        excess = np.array([[a * cross, cross], [cross, curvature[1] + twice_by_a]])
        return Density(value, slope, curvature, excess)

    def variance(self, mean: Array, extras: Array) -> Array:
        return mean + extras[0] * mean * mean

    def tail(self, counts: Array, mean: Array, extras: Array) -> Array:
        from scipy import special

        dispersion = np.maximum(extras[0], _POISSON)
        return special.betainc(counts, 1 / dispersion, dispersion * mean / (1 + dispersion * mean))

    def limits(self, eta: Array, extras: Array) -> list[tuple[str, Array]]:
        is_poisson = (extras[0] < AT_EDGE) & (self.mean(eta[0]) >= AT_EDGE)
        words = "the dispersion is 0, so {} varies no more than a Poisson count does"
        return [*super().limits(eta, extras), (words, is_poisson)]


def _log_remainder(x: Array, one_plus_x: Array, order: int) -> list[Array]:
    """M(x), and beyond the first `order` its derivative. The sum is given, as x can be near -1."""
    near = np.abs(x) < _M_REACH
    divisor = np.where(near, 1, x)
    log = np.where(x > -0.5, np.log1p(np.maximum(x, -0.5)), np.log(one_plus_x))
    terms = [(log - x) / divisor**2]
    terms[0][near] = np.polyval(_M_SERIES, x[near])
    if order > 1:
        terms.append(-(1 / one_plus_x + 2 * terms[0]) / divisor)
        terms[1][near] = np.polyval(np.polyder(_M_SERIES), x[near])
    return terms


def _stirling_error(u: Array, order: int) -> list[Array]:
    """S(u) and its derivatives up to `order`."""
    from scipy import special

    far = u > _S_REACH
    terms = [np.empty(u.shape) for _ in range(min(order, 2) + 1)]
    for derivative, term in enumerate(terms):
        term[~far] = np.polyval(np.polyder(_S_SERIES, derivative), u[~far])
    z = 1 / u[far]
    terms[0][far] = special.gammaln(z) - (z - 0.5) * np.log(z) + z - np.log(2 * np.pi) / 2
    if order > 0:
        by_z = special.digamma(z) - np.log(z) + 0.5 / z
        terms[1][far] = -(z**2) * by_z
    if order > 1:
        terms[2][far] = z**4 * (special.zeta(2, z) - 1 / z - 0.5 / z**2) + 2 * z**3 * by_z
    return terms
