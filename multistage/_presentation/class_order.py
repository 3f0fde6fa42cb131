"""In words and numbers, the order of more than two classes and how clear it is."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from multistage._engine.arrays import Array
from multistage._estimation.labeling import CLEAR_GAP, Labeling, is_directed
from multistage._messages import listed
from multistage._notes import Note
from multistage.errors import RelabelingWarning

_MOST_NAMED = 3


def means_table(labeling: Labeling, means: Array) -> pd.DataFrame:
    chain = labeling.design.chain
    columns = [f"{chain.name}={name}" for name in chain.class_names]
    table = pd.DataFrame(means, pd.Index(chain.stage_names, name="stage"), columns)
    return table.assign(decides=np.isin(range(len(table)), labeling.decides))


def order_rule(labeling: Labeling) -> str:
    design, groups = labeling.design, labeling.symmetry.groups
    which = "the classes"
    if labeling.fixed_by:
        names = (design.chain.class_names[k] for group in groups for k in group)
        which += f" {listed(names, quote=False)}"
    rule = f"{which} ascend in the mean response of {_deciding(labeling)}."
    if any(is_directed(design.layout.nodes[stage]) for stage in labeling.deciding):
        return rule
    return f"{rule} The levels have no order, so they count as listed, which is a convention."


def order_notes(labeling: Labeling, root: Array) -> Iterator[Note]:
    names = labeling.design.chain.class_names
    if labeling.decides and (close := labeling.close_pairs(root)):
        pairs = "; ".join(f"{names[low]} and {names[high]}" for low, high in close)
        yield Note(
            f"The order of the classes is not clear: {pairs} are within {CLEAR_GAP:g} standard "
            f"errors in the mean response of {_deciding(labeling)}. Another sample may name them "
            "the other way round. Name a stage that sets them apart with relabel=, or use "
            'relabel="all".',
            RelabelingWarning,
        )


def _deciding(labeling: Labeling) -> str:
    names = [labeling.design.chain.stage_names[stage] for stage in labeling.deciding]
    return listed(names, _MOST_NAMED, quote=False) + " together" * (len(names) > 1)
