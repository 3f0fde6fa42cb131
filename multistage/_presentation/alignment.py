"""Name several fits, and line their coefficients up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from multistage._presentation.coefficients import Block, Coefficient, read_coefficients
from multistage._presentation.grid import joined
from multistage._presentation.methods import uncertainty_method
from multistage._presentation.options import Style, as_list
from multistage._presentation.wording import block_title, check_fit, was_estimated
from multistage._results.equation import parse_given
from multistage.errors import SpecificationError

if TYPE_CHECKING:
    from multistage._results.estimates import Estimates


def named_fits(fits: Any) -> dict[str, Estimates]:
    own = list(fits.values()) if isinstance(fits, Mapping) else as_list(fits)
    if not own:
        raise SpecificationError("fits is empty. Pass a list of fits, or a dict of heading to fit.")
    for fit in own:
        check_fit("An item of fits", fit)
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else _headings(own)
    if len(set(names)) < len(names):
        names = [f"({number}) {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, own, strict=True))


def _headings(fits: list[Estimates]) -> list[str]:
    """Each fit's kind, and its method where that tells it from another of its kind."""
    pairs = [(_kind(fit), uncertainty_method(fit).heading) for fit in fits]
    kinds = [kind for kind, _ in set(pairs)]
    return [joined(kind, method * (kinds.count(kind) > 1), by=", ") for kind, method in pairs]


def _kind(fit: Estimates) -> str:
    kind = type(fit).__name__
    if fit._design.naive:
        return "Naive" if kind == "Results" else f"Naive {kind.lower()}"
    if not was_estimated(fit):
        return "Given"
    return kind if kind != "Results" else "Posterior mode" if fit._prior else "Corrected"


def aligned_coefficients(
    fits: list[Estimates], alpha: float
) -> list[dict[tuple[Block, str], Coefficient]]:
    """Each fit's coefficients, under the block and the term of their row."""
    mixed = not all(fit._design.naive for fit in fits)
    return [
        {
            (
                _counterpart(fit, one.block) if mixed and fit._design.naive else one.block,
                one.term,
            ): one
            for one in read_coefficients(fit, alpha)
        }
        for fit in fits
    ]


def _counterpart(naive: Estimates, block: Block) -> Block:
    chain = naive._design.chain
    if block.equation == chain.stage_names[0]:
        return Block(chain.name, None, "")
    return block._replace(latent=parse_given(block.given).get(chain.stage_names[0]))


def panel_title(style: Style, block: Block, latent: str, blocks: list[Block]) -> str:
    title = block_title(style, latent, block.latent, block.given)
    if block.equation == latent:
        title = "True outcome" if len(blocks) > 1 else ""
    elif block.latent is None and any(other.latent is not None for other in blocks):
        title = joined(title, "whatever the truth" if title else "Whatever the truth", by=", ")
    if len({other.equation for other in blocks}) == 1:
        return title
    return joined(style.name(block.equation), title[:1].lower() + title[1:])
