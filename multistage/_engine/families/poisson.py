"""A count whose variance is its mean: log P(y) = y log(mean) - mean - log y!."""

from multistage._engine.arrays import Array
from multistage._engine.families.base import Assumption, Density
from multistage._engine.families.count import Count, saturated, times_log


class Poisson(Count):
    name = "poisson"
    limit_of = "negative_binomial"

    def log_density(self, arguments: Array, y: Array, order: int) -> Density:
        mean = self.mean(arguments[0])
        value = saturated(y) + times_log(y, mean, mean - y) + (y - mean)
        return Density(value, (y - mean)[None], mean[None])

    def variance(self, mean: Array, extras: Array) -> Array:
        return mean

    def tail(self, counts: Array, mean: Array, extras: Array) -> Array:
        from scipy import special

        return special.gammainc(counts, mean)

    @property
    def assumptions(self) -> dict[str, Assumption]:
        return {
            "overdispersion": Assumption(
                "the variance of {} within the classes is not its mean, as a Poisson count's is",
                'If it varies more, use family="negative_binomial"; if less, family="ordinal".',
                1,
                _dispersion_score,
                dropped_by=self.limit_of,
            ),
        }


def _dispersion_score(parameters: Array, slopes: Array, y: Array) -> Array:
    """That of a negative binomial's dispersion at 0 (Dean and Lawless 1989)."""
    return (slopes * slopes - y) / 2
