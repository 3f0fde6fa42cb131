"""Name several fits, and line their coefficients up."""

from __future__ import annotations

from collections.abc import Mapping
from typing import Any

from multistage._presentation.coefficients import (
    Coefficient,
    PrintedBlock,
    block_title,
    read_coefficients,
)
from multistage._presentation.grid import joined, mid_sentence
from multistage._presentation.options import Style, as_list
from multistage._presentation.outcomes import family_of
from multistage._presentation.report_inputs import ReportInputs, report_inputs_of
from multistage._presentation.wording import class_count
from multistage.errors import SpecificationError


def named_fits(fits: Any) -> dict[str, ReportInputs]:
    given = list(fits.values()) if isinstance(fits, Mapping) else as_list(fits)
    if not given:
        raise SpecificationError("fits is empty. Pass a list of fits, or a dict of heading to fit.")
    each_inputs = [report_inputs_of(fit, "An item of fits") for fit in given]
    names = [str(name) for name in fits] if isinstance(fits, Mapping) else _headings(each_inputs)
    if len(set(names)) < len(names):
        names = [f"({number}) {name}" for number, name in enumerate(names, 1)]
    return dict(zip(names, each_inputs, strict=True))


def _headings(fits: list[ReportInputs]) -> list[str]:
    """Each fit's kind, and its method where that tells it from another of its kind."""
    pairs = [(_kind(fit), fit.uncertainty.heading) for fit in fits]
    kinds = [kind for kind, _ in set(pairs)]
    return [joined(kind, method * (kinds.count(kind) > 1), by=", ") for kind, method in pairs]


def _kind(fit: ReportInputs) -> str:
    if fit.design.chain.is_naive:
        return "Naive" if fit.kind == "fit" else f"Naive {fit.kind}"
    if fit.kind != "fit":
        return fit.kind.capitalize()
    if (count := fit.design.layout.classes) != 2:
        return class_count(count)
    if not fit.findings.estimated:
        return "Given"
    return "Posterior mode" if fit.prior else "Corrected"


def aligned_coefficients(
    fits: list[ReportInputs], alpha: float
) -> list[dict[tuple[PrintedBlock, str], Coefficient]]:
    """Each fit's coefficients, under the block and the term of their row."""
    two = [fit.design.chain.class_names for fit in fits if fit.design.layout.classes == 2]
    return [
        {
            (
                _counterpart(fit, one.block, two[0])
                if two and fit.design.chain.is_naive
                else one.block,
                one.term,
            ): one
            for one in read_coefficients(fit, alpha)
        }
        for fit in fits
    ]


def _stands_for_latent(fit: ReportInputs) -> bool:
    """Whether the slopes of its first equation are log odds ratios, as the latent ones are."""
    family = fit.design.layout.node(fit.design.chain.outcome).family
    return family.log_odds and family.ordered


def _counterpart(fit: ReportInputs, block: PrintedBlock, classes: tuple[Any, ...]) -> PrintedBlock:
    """Where a binary stage stands for the outcome, its value also stands for the class."""
    chain = fit.design.chain
    outcome = chain.formulas[chain.outcome].name
    if block.equation == outcome and _stands_for_latent(fit):
        return PrintedBlock(chain.name, None, (), common=block.common)
    if family_of(fit.design, outcome).yes_no and outcome in (given := dict(block.given)):
        return block._replace(latent=given[outcome], classes=classes)
    return block


def panel_title(style: Style, block: PrintedBlock, latent: str, blocks: list[PrintedBlock]) -> str:
    title = block_title(style, latent, block)
    if block.equation == latent and not (block.common or block.is_of_classes):
        title = "True outcome" if len(blocks) > 1 else ""
    elif (
        block.equation != latent
        and not block.common
        and block.latent is None
        and any(other.latent is not None for other in blocks)
    ):
        title = joined(title, "whatever the truth" if title else "Whatever the truth", by=", ")
    if block.latent is not None or block.is_of_classes:
        counts = {
            len(other.classes)
            for other in blocks
            if other.latent is not None or other.is_of_classes
        }
        title += f", of {len(block.classes)} classes" * (len(counts) > 1)
    if len({other.equation for other in blocks}) == 1:
        return title
    return joined(style.name(block.equation), mid_sentence(title))
