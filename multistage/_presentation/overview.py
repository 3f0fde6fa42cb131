"""The summary's tables about the fit as a whole: its header and its choice of labels."""

from __future__ import annotations

import math
from collections.abc import Iterator

import numpy as np
import pandas as pd

from multistage._design.design import Design
from multistage._engine.layout import LATENT
from multistage._engine.rates import has_curve, youden
from multistage._estimation.labeling import is_directed
from multistage._inference.quantities.rates import rate_function
from multistage._messages import listed, shown
from multistage._notes import Note, of_category
from multistage._presentation import outcomes
from multistage._presentation.class_grids import order_grid
from multistage._presentation.grid import Cell, Column, Grid, Panel, Row, joined, prose
from multistage._presentation.options import Style, number
from multistage._presentation.report_inputs import ReportInputs
from multistage._presentation.verdict import verdict_lines
from multistage._presentation.wording import class_count, regressions
from multistage.errors import (
    AssumptionWarning,
    ConvergenceWarning,
    IdentificationWarning,
    RelabelingWarning,
)


def grave_notes(estimates: ReportInputs) -> list[Note]:
    """The warnings that change how to read the rest. A boundary is marked where it occurs."""
    kinds = ConvergenceWarning, AssumptionWarning, IdentificationWarning, RelabelingWarning
    return of_category(estimates.notes, *kinds)


def header_grid(estimates: ReportInputs) -> Grid:
    design, warnings = estimates.design, [("WARNING", n.text) for n in grave_notes(estimates)]
    lines = [*warnings, *verdict_lines(estimates), *_structure(design), *_counts(design)]
    lines.append(("Method", estimates.method))
    if estimates.prior:
        lines.append(("Prior", estimates.prior))
    if not estimates.findings.identified:
        lines.append(("Identified", "NO: the data cannot determine some coefficients"))
    kind = "Misclassification model"
    if design.chain.is_naive:
        kind = f"Naive {regressions(design)}, with no correction"
    elif (count := design.layout.classes) != 2:
        kind = f"Latent class model with {class_count(count)}"
    return prose(kind, [*lines, *estimates.facts])


def _structure(design: Design) -> list[tuple[str, str]]:
    chain = design.chain
    seen = f"verified in {shown(chain.known)}" if chain.known else "never observed"
    if chain.class_names != tuple(range(chain.classes)):
        seen += f"; classes {listed(chain.class_names, chain.classes)}"
    return [
        ("True outcome", f"{chain.formula} ({seen})")
        if stage == LATENT
        else (f"Stage {stage + 1}", _stage(design, stage))
        for stage in chain.equations
    ]


def _stage(design: Design, index: int) -> str:
    chain, node = design.chain, design.layout.nodes[index]
    name, formula = chain.stage_names[index], chain.formulas[index].text
    parts = [formula, outcomes.described(design, name)]
    if node.parents:
        parents = listed((chain.stage_names[parent] for parent in node.parents), quote=False)
        parts.append(f"depends on {parents}" + (" (additive)" if node.additive else ""))
    elif index and chain.classes > 1:
        of_whom = " of earlier stages" * outcomes.all_binary(design)  # a family leaves no room
        parts.append(f"independent{of_whom} given {chain.name}")
    if (shared := chain.stages[index].shared) and chain.formulas[index].shared:
        parts.append(f"shares {listed(shared, quote=False)}")
    hit, false = node.rate(1), node.rate(0)
    parts.append("" if hit is None else f"sensitivity fixed at {hit:g}")
    parts.append("" if false is None else f"specificity fixed at {1 - false:g}")
    return joined(*parts, by="; ")


def _counts(design: Design) -> list[tuple[str, str]]:
    dropped = {reason: count for reason, count in design.dropped.items() if count}
    lines = [("Observations", f"{design.nobs:,} used, {sum(dropped.values()):,} dropped")]
    if design.subjects is not None:
        rows = f"{len(design.used):,} rows used, {sum(dropped.values()):,} dropped"
        lines = [("Observations", f"{design.nobs:,} subjects ({design.chain.subject}) in {rows}")]
    if dropped:
        lines.append(("Dropped", "; ".join(f"{why}: {count:,}" for why, count in dropped.items())))
    if design.partial:
        lines.append(("Partly observed", f"{design.partial:,} used with a stage's outcome missing"))
    if design.verified:
        lines.append(("Verified", f"{design.verified:,} with the true outcome known"))
    if design.weighting:
        lines.append(("Weights", f"{design.weighting} weights"))
    return lines


def relabeling_grids(estimates: ReportInputs, style: Style) -> list[Grid]:
    relabeling = estimates.relabeling
    if relabeling is None:
        return []
    if estimates.design.layout.classes > 2:
        return [order_grid(estimates, relabeling, style)]
    table, undetermined = relabeling.table, _undetermined_stages(estimates)
    both = table[["youden_j", "switched_j"]].to_numpy(copy=True)
    both[[stage in undetermined for stage in table.index]] = math.nan
    values = (*both.T.tolist(), table["decides"].tolist())
    rows = [
        Row(style.name(stage), [_youden(j, style), _youden(other, style), Cell(_yes(decides))])
        for stage, j, other, decides in zip(table.index, *values, strict=True)
    ]
    columns = [Column("Youden's J"), Column("J if switched"), Column("Decides")]
    notes = [
        *_meanings_of_j(estimates.design, style),
        relabeling.reason,
    ]
    chain = estimates.design.chain
    one = style.classes(chain.name, chain.class_names)[1]
    caption = f"Relabeling: which hidden class is called {one}"
    return [Grid(caption, columns, [Panel("", rows)], notes)]


def _meanings_of_j(design: Design, style: Style) -> Iterator[str]:
    nodes = dict(zip(design.chain.stage_names, design.layout.nodes, strict=True))
    ranked = [name for name, node in nodes.items() if has_curve(node)]
    undirected = [name for name, node in nodes.items() if not is_directed(node)]
    meanings = []
    if len(ranked) + len(undirected) < len(nodes):
        meanings.append("sensitivity minus the false positive rate")
    if ranked:
        meanings.append(f"2 AUC - 1 for {outcomes.some(ranked, style)}")
    if meanings:
        yield f"J is {', or '.join(meanings)}: above 0, a stage is better than chance."
    if undirected:
        yield (
            f"For {outcomes.some(undirected, style)}, J only ranks the levels as they are listed, "
            "and does not measure accuracy."
        )


def _undetermined_stages(estimates: ReportInputs) -> set[str]:
    """Their J is only where the optimiser stopped."""
    if estimates.findings.identified:
        return set()
    function = rate_function(estimates.design, None, "rows")
    lacking = np.isnan(estimates.findings.values(function, estimates.theta[None])[0])
    rates = pd.DataFrame(function.labels() | {"lacking": lacking})
    parts_of_j = rates["measure"].isin(["sensitivity", "specificity", "auc"]) & (
        rates["given"] == ""
    )
    undetermined = set(rates["stage"][parts_of_j & rates["lacking"]])
    layout, rows = estimates.design.layout, estimates.design.rows
    if others := [stage for stage, node in enumerate(layout.nodes) if not is_directed(node)]:
        j = estimates.findings.values(
            lambda t: youden(layout, t, rows, others), estimates.theta[None]
        )
        undetermined |= {
            estimates.design.chain.stage_names[s] for s in np.compress(np.isnan(j[0]), others)
        }
    return undetermined


def _youden(value: float, style: Style) -> Cell:
    return Cell(number(value, style.digits) or "n/a")


def _yes(value: bool) -> str:
    return "yes" if value else "no"
