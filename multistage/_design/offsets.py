"""What an offset's size means for the rest of a model."""

from collections.abc import Iterator, Mapping
from dataclasses import replace

import numpy as np

from multistage._design.matrices import Encoding
from multistage._design.whitening import Whitening
from multistage._engine.layout import LATENT, Layout, Rows
from multistage._engine.objective import WEAK_SCALE
from multistage._messages import shown
from multistage._spec.chain import Chain
from multistage.errors import SpecificationError


def check_latent_offset(chain: Chain, layout: Layout, rows: Rows) -> None:
    """A latent offset names the classes in place of Youden's J, so it must be able to."""
    if not layout.latent.has_offset or layout.has_fixed_rates or rows.labelled.any():
        return
    offset_last = np.vstack([layout.columns(LATENT, rows.x), rows.x[0]])
    if Whitening.learn(offset_last, rows.weights).dependent[-1]:
        raise SpecificationError(
            f"The offset of {shown(chain.formula)} is a combination of its other terms, so it "
            "only shifts their coefficients, and leaves open which class is 1. Fit without it, "
            "and subtract it from them; to test a coefficient's value, use t_test."
        )


def with_centred_offsets(layout: Layout, rows: Rows) -> Layout:
    """Let each stage's family take account of the mean of its offset."""
    for stage, node in enumerate(layout.nodes):
        if node.has_offset:
            family = node.family.with_offset(_mean_offset(rows, stage))
            layout = layout.with_node(stage, replace(node, family=family))
    return layout


def _mean_offset(rows: Rows, stage: int) -> float:
    offset = rows.matrix(stage)[0]
    return float(np.average(np.nan_to_num(offset), weights=rows.weights * ~np.isnan(offset)))


def offset_cautions(encodings: Mapping[int, Encoding], layout: Layout, rows: Rows) -> Iterator[str]:
    for stage, encoding in encodings.items():
        if not encoding.has_offset:
            continue
        mean, family = _mean_offset(rows, stage), layout.node(stage).family
        if abs(mean - family.offset_centre) > WEAK_SCALE * family.unit:
            yield (
                f"The offset of {shown(encoding.right.formula.text)} averages {mean:.3g}"
                f"{' log-odds' * family.log_odds}. "
                "The intercept has to cancel that, but the weak prior expects it near 0. "
                "Subtract a typical value inside offset()."
            )
