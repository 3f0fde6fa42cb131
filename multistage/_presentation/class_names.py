"""In words, how the classes were matched to a stage's levels, and where the match is doubtful."""

from collections.abc import Iterator, Sequence

from multistage._engine.arrays import Array
from multistage._estimation.labeling import Labeling
from multistage._estimation.namesakes import Namesakes
from multistage._messages import listed, shown
from multistage._notes import Note
from multistage.errors import RelabelingWarning

_MOST_NAMED, _MOST_PAIRS = 3, 8


def match_rule(labeling: Labeling) -> str:
    namesakes = labeling.matched_to
    stages = _stages(labeling, namesakes)
    if all(each.by_name for each in namesakes):
        return (
            f"each class has the name of a level of {stages}, matched so that they agree most "
            "often."
        )
    return (
        f"each class is matched to a level of {stages}, so that they agree most often: "
        f"{_pairs(labeling, namesakes[0])}."
    )


def _pairs(labeling: Labeling, namesakes: Namesakes) -> str:
    design = labeling.design
    levels = design.codings[design.chain.stage_names[namesakes.stage]].levels
    pairs = [
        f"{name} with {shown(levels[level])}"
        for name, level in zip(design.chain.class_names, namesakes.levels, strict=True)
        if level is not None
    ]
    return listed(pairs, _MOST_PAIRS, quote=False)


def match_notes(labeling: Labeling, root: Array) -> Iterator[Note]:
    """`root` is that of the coefficients' covariance."""
    by_name = [each for each in labeling.symmetry.namesakes if each.by_name]
    namesakes = labeling.matched_to or by_name
    if not (namesakes and labeling.decides):
        return
    doubts, names = labeling.doubtful_names(namesakes, root), labeling.design.chain.class_names
    stages = _stages(labeling, namesakes)
    if not labeling.matched_to:
        if pairs := [f"{names[a]} and {names[b]}" for a, b in doubts.reversed]:
            yield Note(
                f"The classes' names disagree with the levels of {stages}, which would exchange "
                f"{'; '.join(pairs)}. The names follow the stages that relabel= lists, and so may "
                "be wrong. Leave out relabel= to match them to the levels.",
                RelabelingWarning,
            )
        return
    if _rests_on_sorting(labeling, namesakes[0]):
        yield Note(
            f"The levels of {stages} are not the classes' names, and were paired with them in "
            f"alphabetical order: {_pairs(labeling, namesakes[0])}. If that is wrong, so are the "
            "classes' names. List the levels in the order of classes=, with levels=[...].",
            RelabelingWarning,
        )
    reasons = [f"{names[a]} and {names[b]} agree about as well exchanged" for a, b in doubts.close]
    reasons += [
        f"the class {names[latent]} more often gets the level of {names[other]} than its own"
        for latent, other in doubts.outnumbered
    ]
    if reasons:
        yield Note(
            f"The match of the classes to the levels of {stages} is doubtful: "
            f"{'; '.join(reasons[:_MOST_NAMED])}. A class may not be what its name says. See "
            "responses() for what each class is, and give known= labels or try fewer classes.",
            RelabelingWarning,
        )


def _rests_on_sorting(labeling: Labeling, namesakes: Namesakes) -> bool:
    """Whether classes that the user named were paired with levels that were merely sorted."""
    design = labeling.design
    coding = design.codings[design.chain.stage_names[namesakes.stage]]
    named = design.chain.class_names != tuple(range(design.layout.classes))
    return named and not (namesakes.by_name or coding.order_stated)


def reversed_note(labeling: Labeling) -> Note | None:
    """For two classes, if a stage's positive level is the name of the first, negative, class."""
    chain, nodes = labeling.design.chain, labeling.design.layout.nodes
    first, second = chain.class_names
    for stage, (low, high), by_name in labeling.symmetry.namesakes:
        node = nodes[stage]
        if not by_name or low is None or high is None:
            continue
        if low > high if node.family.ordered else low in node.event and high not in node.event:
            return Note(
                f"classes= lists {shown(second)} second, which makes it the positive class, but "
                f"{chain.stage_names[stage]} counts {shown(first)} as positive. So its sensitivity "
                f"and Youden's J are about finding {shown(first)} in the class {shown(second)}. "
                f"Write classes={shown([second, first])}.",
                RelabelingWarning,
            )
    return None


def _stages(labeling: Labeling, namesakes: Sequence[Namesakes]) -> str:
    names = [labeling.design.chain.stage_names[each.stage] for each in namesakes]
    return listed(names, _MOST_NAMED, quote=False)
