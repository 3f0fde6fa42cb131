"""The code inside a term, which may be R's, Python's or both, as Python.

Where the two read the same text differently, R's reading wins: `^` is a power, and `&` and `|`
bind more loosely than a comparison.
"""

import ast
import functools
import itertools
import keyword
import re
import unicodedata
from collections.abc import Iterator

_STRING = r"""[rbfRBF]{0,2}(?:"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')"""
_STRING_OR_BACKTICKED = re.compile(rf"({_STRING})|`([^`]*)`")
_TOKEN = re.compile(
    rf"{_STRING}|`[^`]*`|[\d.]+[eE][-+]\d+|[^\s!-\-/:-@\[-^`{{-~]+"  # the last is a dotted name
    r"|%(?:in|/)?%|\*\*|//|&&|\|\||<<|>>|[<>=!:]=|\S"
)
_CLOSERS = {"(": ")", "[": "]", "{": "}"}
_SPELLINGS = {"^": "**", "&&": "&", "||": "|", "TRUE": "True", "FALSE": "False"}
_OPTION_VALUES = {"T": "True", "F": "False", "NULL": "None"}  # elsewhere they may be columns
_ARITHMETIC = {"+", "-", "*", "/", "//", "%", "@", "<", "<=", "==", "!=", ">=", ">", "in", "not"}
_R_INFIX = {"%in%": "in", "%%": "%", "%/%": "//"}
_OPERATORS = {*_ARITHMETIC, *_R_INFIX, "**", ":", "~"}


def parse(code: str) -> ast.expr:
    """The tree of `code`, in which each backticked name is a call of `Q`."""
    return ast.parse(_translated(code), mode="eval").body


def label(code: str) -> str:
    """One spelling for a term however it was spaced: Python's, if that keeps its meaning."""
    meaning = ast.dump(parse(code))
    names: list[str] = []

    def hide(match: re.Match[str]) -> str:
        names.append(match[0] if match[1] or not is_plain(match[2]) else match[2])
        return match[1] or f" _quoted_{len(names) - 1}_ "

    try:
        tidy = ast.unparse(ast.parse(_STRING_OR_BACKTICKED.sub(hide, code).strip(), mode="eval"))
    except SyntaxError:
        return _one_line(code)
    tidy = re.sub(r"_quoted_(\d+)_", lambda match: names[int(match[1])], tidy)
    unquoted = re.sub(r"`([^`]*)`", lambda m: m[1] if is_plain(m[1]) else m[0], code)
    return (
        tidy if ast.dump(parse(tidy)) in (meaning, ast.dump(parse(unquoted))) else _one_line(code)
    )


def is_plain(name: str) -> bool:
    """Whether Python reads `name` as itself. It turns a micro sign into a mu, for one."""
    same = unicodedata.normalize("NFKC", name) == name
    return same and name.isidentifier() and not keyword.iskeyword(name) and name not in _SPELLINGS


def _one_line(code: str) -> str:
    return re.sub(r"\s*\n\s*", " ", code.strip())


@functools.lru_cache(maxsize=1024)
def _translated(code: str) -> str:
    tokens = [*_TOKEN.findall(code), ")", ""]
    return _bracketed(itertools.starmap(_word, itertools.pairwise(tokens)), "(")


def _bracketed(tokens: Iterator[str], opener: str) -> str:
    """Translate up to the bracket that closes `opener`."""
    parts: list[list[str]] = [[]]
    for token in tokens:
        if token == _CLOSERS[opener]:
            return opener + ", ".join(_argument(part, opener) for part in parts) + token
        if token == ",":
            parts.append([])
        else:
            parts[-1].append(_bracketed(tokens, token) if token in _CLOSERS else token)
    raise SyntaxError(f"'{opener}' was never closed")


def _word(token: str, following: str) -> str:
    if token.startswith("`"):
        return f"Q({token[1:-1]!r})"
    if re.fullmatch(r"\d+L", token):
        return token[:-1]
    if re.fullmatch(r"(as|is)\.\w+", token):  # names that Python cannot parse
        return token.replace(".", "_") if following == "(" else f"Q({token!r})"
    return _SPELLINGS.get(token, token)


def _argument(atoms: list[str], opener: str) -> str:
    if {"lambda", "for", "if"} & set(atoms) or (opener != "(" and ":" in atoms):
        return " ".join(atoms)  # Python's alone
    if atoms[1:2] == ["="]:
        name = atoms[0].replace(".", "_") + "_" * keyword.iskeyword(atoms[0])  # as seq's `from` is
        return f"{name}={_OPTION_VALUES.get(' '.join(atoms[2:])) or _logic(atoms[2:])}"
    return _logic(atoms)


def _logic(atoms: list[str]) -> str:
    for operator in "|&":
        if split := _split(atoms, {operator}):
            return f"({_logic(split[0])}) {operator} ({_logic(split[2])})"
    if atoms[:1] == ["!"]:
        return f"~({_logic(atoms[1:])})"
    return _arithmetic(atoms)


def _arithmetic(atoms: list[str]) -> str:
    """Python's operators keep their order. R's `%in%`, `%%` and `:` bind more tightly."""
    if not {*_R_INFIX, ":"} & set(atoms):
        return " ".join(atoms)
    if split := _split(atoms, _ARITHMETIC):
        return f"{_arithmetic(split[0])} {split[1]} {_arithmetic(split[2])}"
    if split := _split(atoms, set(_R_INFIX)):
        return f"(({_arithmetic(split[0])}) {_R_INFIX[split[1]]} ({_arithmetic(split[2])}))"
    if split := _split(atoms, {":"}):
        return f"seq({' '.join(split[0])}, {' '.join(split[2])})"
    return " ".join(atoms)


def _split(atoms: list[str], operators: set[str]) -> tuple[list[str], str, list[str]] | None:
    """Split at the last of `operators` that stands between two operands."""
    for i in reversed(range(1, len(atoms) - 1)):
        if atoms[i] in operators and atoms[i - 1] not in _OPERATORS:
            return atoms[:i], atoms[i], atoms[i + 1 :]
    return None
