"""Offsets that the rest of a model cannot live with."""

from collections.abc import Iterator, Mapping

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


def offset_cautions(encodings: Mapping[int, Encoding], layout: Layout, rows: Rows) -> Iterator[str]:
    for stage, encoding in encodings.items():
        if not encoding.has_offset:
            continue
        offset = rows.matrix(stage)[0]
        mean = np.average(np.nan_to_num(offset), weights=rows.weights * ~np.isnan(offset))
        family = layout.node(stage).family
        if abs(mean) > WEAK_SCALE * family.scale:
            yield (
                f"The offset of {shown(encoding.right.formula.text)} averages {mean:.3g}"
                f"{' log-odds' * family.log_odds}. "
                "The intercept has to cancel that, but the weak prior expects it near 0. "
                "Subtract a typical value inside offset()."
            )
