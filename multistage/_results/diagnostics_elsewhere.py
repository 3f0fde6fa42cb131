"""The error for asking another result for what only a `Results` has, such as its checks."""

from typing import TYPE_CHECKING, ClassVar

from multistage.errors import SpecificationError

_OF_A_FIT = frozenset(
    {
        *("check", "robustness", "goodness_of_fit", "bootstrap", "profile", "profile_rates"),
        *("t_test", "wald_test", "lr_test", "tvalues", "pvalues", "cov_type"),
        *("llf", "aic", "bic", "df_model", "df_resid", "converged", "optima", "trace"),
    }
)


class _BelongsToAFit(SpecificationError, AttributeError):
    """Being an AttributeError too, it leaves `hasattr` false."""


class DiagnosticsElsewhere:
    """For a result that lacks some of a fit's diagnostics."""

    _diagnostics_advice: ClassVar[str]  # where to find one, with {} for its name

    if not TYPE_CHECKING:  # which would take any misspelt attribute for valid

        def __getattr__(self, name):
            if name in _OF_A_FIT and not hasattr(type(self), name):
                raise _BelongsToAFit(
                    f"A {type(self).__name__} has no {name!r}, which belongs to the result of "
                    f"model.fit(). {self._diagnostics_advice.format(name)}"
                )
            return object.__getattribute__(self, name)
