"""Limits that several kinds of note share."""

MANY_FAILURES = 0.02  # the share of failed replicates that earns a warning
_MOST = 8  # findings of one kind


def at_most(findings: list[str]) -> list[str]:
    """The last that is kept counts the rest, so that notes do not grow with the raters."""
    if len(findings) <= _MOST:
        return findings
    rest = (
        f"{len(findings) - _MOST:,} more like this are left out; summary(detail=True) marks every "
        "coefficient that has no estimate."
    )
    return [*findings[: _MOST - 1], f"{findings[_MOST - 1]} {rest}"]
