"""The families that a stage may name. Each of `_engine/families/` enters itself here."""

from typing import ClassVar


class Kind:
    """What a stage's options need to know of its family."""

    name: ClassVar[str]
    discrete: ClassVar[bool]  # it has a list of levels
    ordered: ClassVar[bool] = True
    ties: ClassVar[bool] = True  # each value has a probability, and not a density
    yes_no: ClassVar[bool] = False  # it is read as 1 or 0, and so has rates that can be fixed


FAMILIES: dict[str, type[Kind]] = {}
