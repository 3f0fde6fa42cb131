"""Keeping the notes from growing with the number of raters."""

_MOST = 8  # findings of one kind


def at_most(findings: list[str]) -> list[str]:
    """The last that is kept counts the rest."""
    if len(findings) <= _MOST:
        return findings
    rest = (
        f"{len(findings) - _MOST:,} more like this are left out; summary(detail=True) marks every "
        "coefficient that has no estimate."
    )
    return [*findings[: _MOST - 1], f"{findings[_MOST - 1]} {rest}"]
