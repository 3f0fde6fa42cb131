"""How the sample was drawn: its clusters and strata, and the units that have no row in use.

The rows in use may be a subpopulation of a survey. How many of the survey's units fall in it is
itself random, so a unit with no such row still counts, with a total of 0 (Korn and Graubard 1999).
A stratum with no such row adds no variance, and is left out.
"""

from __future__ import annotations

from typing import NamedTuple

import numpy as np

from multistage._design.subjects import Subjects
from multistage._design.units import Labels
from multistage._engine.arrays import Array
from multistage._engine.collapse import examples_of
from multistage._messages import listed
from multistage.errors import DataError


class Vacant(NamedTuple):
    """How many units have no row in use, in each stratum. Without strata there is one number."""

    clusters: Array
    observations: Array  # rows, or in long form subjects


class Sampling(NamedTuple):
    clusters: Array | None  # of each used row, numbered from 0
    cluster_name: str | None
    strata: Array | None  # likewise
    strata_name: str | None
    vacant: Vacant
    notes: list[str]


def number_units(
    groups: Labels | None,
    strata: Labels | None,
    subjects: Subjects | None,
    used: Array,
    counts: Array,
    weighted: bool,
) -> Sampling:
    """`used` holds the positions of the rows in use. `subjects` and `counts`, the observations
    that each row stands for, cover all the data.

    Clusters with neither strata nor sampling weights are no survey: only those in use count.
    """
    is_survey = strata is not None or (weighted and groups is not None)
    drawn = _survey_rows(groups, strata, subjects, used, counts) if is_survey else used
    in_use = np.isin(drawn, used, assume_unique=True)
    stratum_of = np.zeros(len(drawn), np.intp) if strata is None else strata.codes(drawn)

    observations = counts[drawn]
    if subjects is not None and is_survey:
        observations = subjects.among(drawn).parts()
    vacant = Vacant(
        clusters=np.zeros(stratum_of.max() + 1, np.intp),
        observations=np.bincount(stratum_of, observations * ~in_use).round().astype(np.intp),
    )
    sizes = np.bincount(stratum_of, observations).round()

    clusters, notes = None, []
    if groups is not None:
        cluster_of = groups.codes(drawn, within=stratum_of)
        occupied, clusters = np.unique(cluster_of[in_use], return_inverse=True)
        homes = stratum_of[examples_of(cluster_of)]  # each cluster's stratum
        sizes = np.bincount(homes)
        vacant = vacant._replace(clusters=sizes - np.bincount(homes[occupied]))
        if strata is not None and len(homes) > groups.codes(drawn).max() + 1:
            notes.append(
                f"Some values of {groups.name} occur in several strata, and count as a separate "
                "cluster in each. If they are one cluster, leave out strata=."
            )
        if len(occupied) < len(homes):
            notes.append(
                f"The rows used lie in {len(occupied):,} of {len(homes):,} clusters of "
                f"{groups.name}. The others still count in the standard errors, as they must for "
                "a subpopulation of a survey."
            )
    cluster_name = None if groups is None else groups.name
    if strata is None:
        return Sampling(clusters, cluster_name, None, None, vacant, notes)
    if len(alone := np.flatnonzero(sizes < 2)):
        values = [strata.value(drawn[np.argmax(stratum_of == stratum)]) for stratum in alone[:3]]
        raise DataError(
            f"strata={strata.name!r} has only one {'row' if groups is None else 'cluster'} in "
            f"{len(alone):,} of its strata, such as {listed(values)}, which gives no variance. "
            "If you took a subpopulation out of the data, give the whole survey instead, with a "
            "weight of 0 for the other rows. Otherwise merge each with a similar stratum."
        )
    return Sampling(clusters, cluster_name, stratum_of[in_use], strata.name, vacant, notes)


def _survey_rows(
    groups: Labels | None,
    strata: Labels | None,
    subjects: Subjects | None,
    used: Array,
    counts: Array,
) -> Array:
    """The positions of the used rows, and of the others that have a place in their strata."""
    placed = counts > 0
    for labels in (groups, strata, subjects and subjects.labels):
        if labels is not None:
            placed &= ~labels.missing
    if subjects is not None:  # one that is in use lies where its used rows say
        codes_in_use = subjects.codes[np.isin(subjects.rows, used)]
        placed[subjects.rows[np.isin(subjects.codes, codes_in_use)]] = False
    placed[used] = True
    rows = np.flatnonzero(placed)
    if strata is None:
        return rows
    stratum_of = strata.codes(rows)
    return rows[np.isin(stratum_of, stratum_of[np.isin(rows, used)])]
