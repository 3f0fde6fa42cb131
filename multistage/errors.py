"""Every error and warning that the package raises.

Examples
--------
>>> from multistage import Stage, errors
>>> try:
...     Stage("judge")
... except errors.MultistageError as error:
...     print(type(error).__name__)
SpecificationError
"""

__all__ = [
    "AssumptionWarning",
    "BoundaryWarning",
    "ConvergenceWarning",
    "DataError",
    "DataWarning",
    "EstimationError",
    "IdentificationWarning",
    "MissingExtraError",
    "MultistageError",
    "MultistageWarning",
    "RelabelingWarning",
    "SpecificationError",
]


class MultistageError(Exception):
    """The root of all errors raised here."""


class SpecificationError(MultistageError, ValueError):
    """A formula, a stage or an argument is wrong."""


class DataError(MultistageError, ValueError):
    """The data cannot be read as the model needs it."""


class EstimationError(MultistageError, RuntimeError):
    """The fit failed, or cannot support what was asked of it."""


class MissingExtraError(MultistageError, ImportError):
    """An optional dependency is not installed."""


class MultistageWarning(UserWarning):
    """The root of all warnings raised here."""


class AssumptionWarning(MultistageWarning):
    """The data contradicts the model, or a result follows only from what the model assumes."""


class BoundaryWarning(MultistageWarning):
    """Some coefficients have no finite estimate."""


class ConvergenceWarning(MultistageWarning):
    """The optimiser or the sampler did not settle."""


class DataWarning(MultistageWarning):
    """The data was used as given, but looks like a mistake."""


class IdentificationWarning(MultistageWarning):
    """The data cannot determine some coefficients, or barely can."""


class RelabelingWarning(MultistageWarning):
    """It is unclear which latent class should be called 1."""
