"""Describe the public names and signatures. At a release, keep them:

python tests/public_api.py > tests/releases/VERSION.json
python tests/public_frames.py > tests/releases/frames/VERSION.json
"""

import inspect
import json

import multistage
from multistage._presentation.goodness import GoodnessOfFit
from multistage._presentation.likelihood_ratio import LikelihoodRatio
from multistage._presentation.relabeling import Relabeling
from multistage._results.prediction import Prediction

# Results build these; only what they offer is promised.
RETURNED = (
    "Bootstrap",
    "Check",
    "ClassComparison",
    "Pooled",
    "Posterior",
    "Results",
    "Robustness",
    "Study",
    "Summary",
    "Table",
)
# The same, and never imported by name.
UNNAMED = (GoodnessOfFit, LikelihoodRatio, Prediction, Relabeling)


def parameters(function):
    """Each parameter's name, kind and default."""
    found = inspect.signature(function).parameters.values()
    return [
        f"{own.name}: {own.kind.name}" + ("" if own.default is own.empty else f" = {own.default!r}")
        for own in found
    ]


def describe(value, path):
    if inspect.ismodule(value):
        members = {name: getattr(value, name) for name in value.__all__}
    elif inspect.isclass(value) and issubclass(value, BaseException):
        yield from ((f"{path} is {base.__name__}", []) for base in value.__mro__)
        return
    elif inspect.isclass(value):
        yield path, [] if value.__name__ in RETURNED or value in UNNAMED else parameters(value)
        fields = dict.fromkeys(getattr(value, "__dataclass_fields__", ()))
        members = fields | dict(inspect.getmembers(value))
    else:
        yield path, parameters(value) if inspect.isfunction(value) else []
        return
    for name, member in members.items():
        if not name.startswith("_"):
            yield from describe(member, f"{path}.{name}")


def public_api():
    api = dict(describe(multistage, "multistage"))
    for returned in UNNAMED:
        api.update(describe(returned, returned.__name__))
    return api


def frame_makers():
    """The names of the public functions, methods and attributes that may give a data frame."""
    owners = [multistage, multistage.datasets, multistage.studies]
    exported = [getattr(module, name) for module in owners for name in module.__all__]
    for value in (*exported, *UNNAMED):
        if inspect.isfunction(value):
            types = {value.__name__: return_type(value)}
        elif inspect.isclass(value):
            types = {name: return_type(member) for name, member in inspect.getmembers(value)}
            types |= inspect.get_annotations(value)
        else:
            continue
        for name, annotation in types.items():
            if "DataFrame" in str(annotation) and not name.startswith("_"):
                yield name


def return_type(member):
    """Of a function, a property or a cached property."""
    function = getattr(member, "fget", None) or getattr(member, "func", member)
    return getattr(function, "__annotations__", {}).get("return")


if __name__ == "__main__":
    lines = (f"{json.dumps(name)}: {json.dumps(own)}" for name, own in public_api().items())
    print("{\n" + ",\n".join(lines) + "\n}")
