"""A model on some data: the engine's arrays, and all that is needed to name and extend them."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass, replace
from functools import cached_property
from operator import attrgetter
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from multistage._design.binary import write_classes
from multistage._design.coding import Coding
from multistage._design.coefficients import Coefficients
from multistage._design.columns import Column, read_column
from multistage._design.equations import Equation
from multistage._design.frames import read_frame
from multistage._design.grouping import Grouping, column_list, group_rows
from multistage._design.ids import id_cautions
from multistage._design.labels import Names
from multistage._design.preparation import prepare
from multistage._design.sample import no_responses, read_new_responses, read_sample
from multistage._design.sampling import Vacant
from multistage._design.selection import check_hidden_parents, check_possible
from multistage._design.subjects import Subjects
from multistage._design.weights import Weighting
from multistage._engine.arrays import Array
from multistage._engine.collapse import is_nested
from multistage._engine.layout import LATENT, UNKNOWN, Layout, Rows
from multistage._engine.recent import Recent
from multistage._engine.states import needed_stages
from multistage._messages import check_choice, listed, shown, warn
from multistage._spec.chain import Chain
from multistage._spec.intercepts import written
from multistage.errors import DataError, DataWarning, SpecificationError

_MOST_GROUPS = 10_000  # whose rates take seconds, and fill 200,000 rows of a table


class Encoded(NamedTuple):
    rows: Rows
    used: Array  # the positions of `rows` in the data
    index: pd.Index[Any]


@dataclass(frozen=True, eq=False, repr=False)
class Design:
    chain: Chain
    layout: Layout
    rows: Rows  # whitened, with identical rows collapsed
    equations: dict[int, Equation]
    codings: dict[str, Coding]
    frame: pd.DataFrame  # all the input, used or not
    index: pd.Index[Any]
    used: Array
    row_of: Array  # each used row's place in `rows`
    weights: Array
    weighting: Weighting
    subjects: Subjects | None
    clusters: Array | None
    cluster_name: str | None
    strata: Array | None
    strata_name: str | None
    vacant: Vacant
    nobs: int
    dropped: dict[str, int]
    partial: int
    verified: int
    notes: list[str]
    cautions: list[str]  # those of the notes that were raised as a DataWarning

    @cached_property
    def coefficients(self) -> Coefficients:
        return Coefficients.of(self.layout, self.equations)

    @cached_property
    def recent(self) -> Recent[Any]:
        """For groupings of the rows, which take long to make."""
        return Recent()

    @cached_property
    def names(self) -> Names:
        columns = {stage: equation.encoding.names for stage, equation in self.equations.items()}
        return Names(self.chain, self.layout, self.codings, columns)

    @property
    def terms(self) -> pd.DataFrame:
        return self.names.terms

    @property
    def is_survey(self) -> bool:
        """Whether the rows were drawn with sampling weights, in clusters or within strata."""
        return self.weighting == "sampling" or self.clusters is not None or self.strata is not None

    @property
    def cluster_count(self) -> int:
        """Of those that have a row in use."""
        return 0 if self.clusters is None else int(self.clusters.max()) + 1

    @property
    def events(self) -> dict[str, Any]:
        """The value that each binary stage's 1 stands for."""
        return {name: c.levels[1] for name, c in self.codings.items() if c.family.yes_no}

    @cached_property
    def levels_in_use(self) -> list[Array]:
        """For each stage, the numbers of the levels that some row has; none for a measurement."""
        return [
            np.unique(y[~np.isnan(y)] if node.family.discrete else y[:0]).astype(np.intp)
            for node, y in zip(self.layout.nodes, self.rows.outcomes, strict=True)
        ]

    @cached_property
    def effective_layout(self) -> Layout:
        """The layout if the stages listed only their levels in use. It serves only for counting.

        A fit gives any other level a chance of 0, so that it adds neither cells nor parameters.
        """
        layout = self.layout
        for stage, (node, used) in enumerate(zip(layout.nodes, self.levels_in_use, strict=True)):
            if (count := max(len(used), 2)) < node.family.levels:
                family = replace(node.family, levels=count)
                layout = layout.with_node(stage, replace(node, family=family))
        return layout

    @cached_property
    def collinear(self) -> dict[str, list[str]]:
        estimated = {block.stage for block in self.layout.blocks}
        return {
            self.chain.formulas[stage].name: own.whitening.describe(own.encoding.names)
            for stage, own in self.equations.items()
            if stage in estimated and own.whitening.dependent.any()
        }

    @property
    def learnt_terms(self) -> list[str]:
        """The terms, such as `center(x)`, whose meaning was learnt from the rows."""
        return list(
            dict.fromkeys(t for own in self.equations.values() for t in own.encoding.learnt)
        )

    @property
    def covariates(self) -> list[str]:
        """The variables of all equations."""
        equations = range(LATENT, len(self.layout.nodes))
        return list(dict.fromkeys(name for stage in equations for name in self.variables(stage)))

    def variables(self, stage: int) -> list[str]:
        return list(self._equation(stage).encoding.right.variables)

    def factors(self, stage: int) -> list[str]:
        """The variables that are used as factors or hold only 0 and 1."""
        factors = self._equation(stage).encoding.factors
        return [name for name in self.variables(stage) if name in factors or self._is_binary(name)]

    def parts(self, groups: Array | None = None) -> Array:
        """What makes an average over the used rows, or each group's, count a subject once."""
        return np.ones(len(self.used)) if self.subjects is None else self.subjects.parts(groups)

    def require_wide(self, what: str) -> None:
        if self.subjects is not None:
            raise SpecificationError(
                f"{what} needs one row for each subject, but this model has subject="
                f"{self.chain.subject!r}. Pivot the data to a column for each rater, and fit that."
            )

    def require_no_effects(self, what: str, instead: str) -> None:
        if self.layout.effects:
            first = self.layout.effects[0]
            term = written(self.chain.formulas[first.stage].intercepts[first.number])
            raise SpecificationError(
                f"{what} does not go with the random intercept {term}. {instead}"
            )

    def require_plain(self, what: str) -> None:
        """Refuse random intercepts and shared terms, for what is not made for either."""
        self.require_no_effects(what, f"Fit the model {self.without_effects}.")
        if self.layout.shared:
            raise SpecificationError(f"{what} does not go with shared=. Fit the model without it.")

    @cached_property
    def outermost_factor(self) -> tuple[str, ...] | None:
        """That of a random intercept, if it has all other factors and the subjects nested in it."""
        codes = {own: self.grouping(list(own)).codes for own in self.chain.intercepts}
        inner = [*codes.values(), *([] if self.subjects is None else [self.subjects.codes])]
        for factor, own in codes.items():
            if all(is_nested(each, own) for each in inner):
                return factor
        return None

    @property
    def without_effects(self) -> str:
        """How else to allow for the factors of the random intercepts."""
        if (factor := self.outermost_factor) is None:
            return "with ordinary factors, written C(...), in place of the random intercepts"
        groups = factor[0] if len(factor) == 1 else list(factor)
        return f"without random intercepts, and with groups={groups!r}"

    def require_classes(self, what: str) -> None:
        """Refuse a naive fit, for something that needs the latent class."""
        if self.chain.is_naive:
            raise SpecificationError(
                f"A naive fit assumes that no stage errs, so it has no {what}. Use model.fit()."
            )

    def require_two_classes(self, what: str, instead: str) -> None:
        """Refuse any other count, for something that sets one class against one other."""
        if self.layout.classes != 2:
            raise SpecificationError(
                f"{what} needs two classes, and this model has {self.layout.classes}. {instead}"
            )

    def grouping(self, by: Any) -> Grouping:
        """The groups to report on. The levels of a random intercept may be any number."""
        names = tuple(column_list(by))
        found = self.recent(names, lambda: group_rows(self.frame, self.used, names))
        if len(found.keys) > _MOST_GROUPS and names not in self.chain.intercepts:
            raise SpecificationError(
                f"by={shown(by)} makes {len(found.keys):,} groups, and the limit is "
                f"{_MOST_GROUPS:,}. Merge its values, or for a number choose some with at=."
            )
        return found

    def encode(
        self, data: Any, *, stages: Iterable[int] | None = None, outcomes: bool = False
    ) -> Encoded:
        """Encode the rows of any data that have the latent covariates, as the fitted rows were."""
        if isinstance(data, str) and data in ("prior", "posterior", *self.chain.stage_names):
            raise DataError(f"data={data!r} is not a table. Did you mean predict(which={data!r})?")
        frame, index = read_frame(data)
        size, count = len(frame), len(self.layout.nodes)
        seen, known = no_responses(self.chain, size)
        if outcomes:
            seen, known = read_new_responses(self.chain, frame, self.codings)
        needed = needed_stages(self.chain.parents, seen)
        wanted = set(range(count) if stages is None else stages)
        if outcomes:  # a stage that no row needs may lack its columns
            wanted = {s for s in wanted if all(name in frame for name in self.variables(s))}
            wanted.update(np.flatnonzero(needed.any(axis=1)).tolist())
        columns: dict[str, Column] = {}
        for stage in (LATENT, *wanted):
            self._equation(stage).encoding.right.read(frame, columns, DataError)
        fitted = size == len(self.frame) and all(frame[n].equals(self.frame[n]) for n in columns)
        used = np.flatnonzero(self._equation(LATENT).encoding.right.complete(columns, size))
        if not fitted:
            self.warn_anew(self._level_cautions(frame, columns, [LATENT, *sorted(wanted)]))
        latent = self.equations.get(LATENT)
        x = latent.matrix(columns, used, size, fitted) if latent else np.empty((0, len(used)))
        z = tuple(
            self.equations[stage].matrix(columns, used, size, fitted)
            if stage in wanted
            else self.equations[stage].encoding.blank(len(used))
            for stage in range(count)
        )
        rows = Rows(x, z, seen[:, used], known[used], np.ones(len(used)))
        lacking: Any = (needed[:, used] & np.isnan([matrix[0] for matrix in z])).any(axis=0)
        lacking |= np.isnan(x[:1]).any(axis=0)
        if outcomes and self.chain.subject is not None:
            if data is not self.frame:
                rated = np.asarray(~np.isnan(seen).all(axis=0))
                self.warn_anew(self._subject_cautions(frame, list(columns), rated, used[~lacking]))
            rows, used = self._by_subject(frame, rows.take(~lacking), used[~lacking], known)
            lacking = np.zeros(len(used), bool)
        if outcomes:
            try:
                self._check(rows.take(~lacking))
            except DataError:
                if not fitted:
                    raise
                lacking |= ~np.isin(used, self.used)  # the fit may have left the culprits out
                self._check(rows.take(~lacking))
        if lacking.any():
            rows, used = rows.take(~lacking), used[~lacking]
        return Encoded(rows, used, index)

    def with_outcomes(self, truth: Array, outcomes: Array) -> pd.DataFrame:
        """A copy of the input with outcomes drawn for the used rows."""
        drawn = np.full((len(outcomes) + 1, len(self.frame)), np.nan)
        drawn[:, self.used] = np.vstack([outcomes, truth])[:, self.row_of]
        frame, known, classes = self.frame.copy(), self.chain.known, self.chain.class_names
        for stage, values in zip(self.chain.stages, drawn[:-1], strict=True):
            name = stage.name
            frame[name] = self.codings[name].write(values, stage, self.frame.get(name))
        frame[self.chain.truth_column] = write_classes(drawn[-1], classes)
        if known is not None and (known in self.frame or known != self.chain.truth_column):
            labelled = self.frame[known].notna().to_numpy() if known in self.frame else False
            frame[known] = write_classes(np.where(labelled, drawn[-1], np.nan), classes)
        frame.index = self.index
        return frame

    def warn_anew(self, cautions: list[str]) -> None:
        """Warn of whatever the fit has not warned of already."""
        for caution in dict.fromkeys(cautions):
            if caution not in self.notes:
                warn(caution, DataWarning)

    def _level_cautions(
        self, frame: pd.DataFrame, columns: dict[str, Column], stages: list[int]
    ) -> list[str]:
        """Of the random intercepts' levels in new data."""
        cautions = []
        for stage in stages:
            for levels in self._equation(stage).encoding.levels:
                for name in levels.factor:
                    cautions += id_cautions(name, frame[name], "level")
                cautions += levels.cautions(columns)
        return cautions

    def _subject_cautions(
        self, frame: pd.DataFrame, covariates: list[str], rated: Array, used: Array
    ) -> list[str]:
        name = str(self.chain.subject)
        subjects, left_out = Subjects.read(frame, name), rated.copy()
        left_out[used] = False
        lost = subjects.lost_rating_cautions({each: frame[each] for each in covariates}, left_out)
        return id_cautions(name, frame[name], "subject") + lost

    def _by_subject(
        self, frame: pd.DataFrame, rows: Rows, used: Array, known: Array
    ) -> tuple[Rows, Array]:
        """The rows that have a subject, with each subject's together."""
        subjects = Subjects.read(frame, str(self.chain.subject))
        known, present = subjects.spread(known, self.chain.known), np.isin(used, subjects.rows)
        if not present.any():
            return rows.take(present), used[present]
        subjects = subjects.among(used[present])
        subjects.check_covariates(frame, self.variables(LATENT))
        order = np.argsort(subjects.codes, kind="stable")
        rows, used = rows.take(np.flatnonzero(present)[order]), subjects.rows[order]
        self._separate_new_levels(frame, rows, used, subjects.codes[order])
        return replace(rows, known=known[used], subjects=subjects.codes[order]), used

    def _separate_new_levels(
        self, frame: pd.DataFrame, rows: Rows, used: Array, subjects: Array
    ) -> None:
        """In place. Two raters of one subject would otherwise be taken to have one effect."""
        for effects in (effects for effects in self.layout.effects if effects.stage != LATENT):
            encoding = self.equations[effects.stage].encoding
            levels = encoding.levels[effects.number]
            numbers = rows.z[effects.stage][encoding.has_offset + effects.number]
            if (new := rows.seen[effects.stage] & (numbers >= len(levels.values))).any():
                codes = group_rows(frame, used[new], levels.factor).codes
                numbers[new] = levels.spares(codes, subjects[new])

    def _equation(self, stage: int) -> Equation:
        return self.equations[max(stage, self.chain.outcome)]

    def _is_binary(self, name: str) -> bool:
        column = read_column(self.frame[name], name).take(self.used)
        values = column.values[~column.missing]
        return column.kind == "number" and bool(((values == 0) | (values == 1)).all())

    def _check(self, rows: Rows) -> None:
        check_possible(self.chain, rows.outcomes, rows.known)
        check_hidden_parents(self.chain, self.layout, rows.outcomes)


def check_same_formulas(chain: Chain, fitted: Design) -> None:
    """Refuse a fit whose equations cannot stand for those of `chain`."""
    if fitted.chain.is_naive:
        raise SpecificationError(
            "params is a naive fit, which has no latent outcome. Give what model.fit() returns."
        )
    if fitted.chain.class_names != chain.class_names:
        raise SpecificationError(
            f"params is a fit with the classes {listed(fitted.chain.class_names)}, where this "
            f"model has {listed(chain.class_names)}. Use the fit's own model, res.model."
        )
    meaning = attrgetter("name", "right", "intercepts", "shared")
    for own, other in zip(chain.formulas[::-1], fitted.chain.formulas[::-1], strict=False):
        if meaning(own) != meaning(other):
            raise SpecificationError(
                f"params is a fit with {shown(other.text)} where this model has {shown(own.text)}. "
                "Use the fit's own model, res.model, or give its coefficients by label."
            )
    reading = attrgetter("family", "levels", "event", "threshold")
    if list(map(reading, chain.stages)) != list(map(reading, fitted.chain.stages)):
        raise SpecificationError(
            "params is a fit with other stages, or another event=, threshold=, family= or levels=. "
            "Use its own model, res.model."
        )


def build_design(
    chain: Chain,
    data: Any,
    *,
    purpose: str = "fit",
    missing: str = "keep",
    freq_weights: Any = None,
    weights: Any = None,
    groups: Any = None,
    strata: Any = None,
    like: Design | None = None,
) -> Design:
    """Prepare `data` for a `purpose`: "fit", "evaluate" or "simulate".

    With `like`, the design of a fit, the data is encoded as that fit's was.
    """
    check_choice("missing", missing, ("keep", "drop", "raise"))
    given, codings = ({}, {}) if like is None else (like.equations, like.codings)
    rights = {stage: equation.encoding.right for stage, equation in given.items()}
    sample = read_sample(
        chain, data, purpose, missing, freq_weights, weights, groups, strata, rights, codings
    )
    prepared = prepare(chain, sample, given)
    cautions = prepared.cautions + sample.cautions
    return Design(
        chain=chain,
        layout=prepared.layout,
        rows=prepared.rows,
        equations=prepared.equations,
        codings={
            name: replace(sample.codings[name], family=node.family)
            for name, node in zip(chain.stage_names, prepared.layout.nodes, strict=True)
        },
        frame=sample.frame,
        index=sample.index,
        used=sample.used,
        row_of=prepared.row_of,
        weights=sample.weights,
        weighting=sample.weighting,
        subjects=sample.subjects,
        clusters=sample.sampling.clusters,
        cluster_name=sample.sampling.cluster_name,
        strata=sample.sampling.strata,
        strata_name=sample.sampling.strata_name,
        vacant=sample.sampling.vacant,
        nobs=sample.count(sample.leads),
        dropped=sample.dropped,
        partial=sample.count(
            (np.isnan(sample.outcomes).sum(axis=0) > 0) & (sample.purpose != "simulate")
        ),
        verified=sample.count((sample.known != UNKNOWN) & sample.leads),
        notes=prepared.notes + cautions + sample.sampling.notes,
        cautions=cautions,
    )
