"""Which names in a factor's Python code are columns, and which are the caller's own."""

from __future__ import annotations

import ast
import importlib
import pickle
import re
import sys
from collections.abc import Container, Iterable
from types import ModuleType
from typing import Any, NamedTuple

_STRING_OR_BACKTICKED = re.compile(r"""("(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')|`([^`]*)`""")
_NAMESPACES = ("np", "contr")  # formulaic's; `np.log` is never an attribute of a column


class Expression(NamedTuple):
    """Code in which each column goes by an alias, so that no name of a column can clash."""

    code: str
    columns: tuple[str, ...]
    values: tuple[str, ...]  # the other names that it reads
    functions: tuple[str, ...]  # the names that it calls


def alias(column: str) -> str:
    return f"_column_{column.encode().hex()}"


def read_expression(code: str, columns: Container[Any]) -> Expression:
    """Split the names in `code`. A quoted name is a column, whether or not it exists."""
    tree = _tree(code)
    reader = _Reader(columns, set(_bound_names(tree)))
    rewritten = ast.unparse(reader.visit(tree))
    found = (reader.columns, reader.values, reader.functions)
    return Expression(rewritten, *(tuple(dict.fromkeys(names)) for names in found))


def is_call(code: str, function: str) -> bool:
    """Whether all of `code` is one call of `function`."""
    tree = _tree(code)
    return isinstance(tree, ast.Call) and ast.unparse(tree.func) == function


def _tree(code: str) -> ast.expr:
    quoted = _STRING_OR_BACKTICKED.sub(lambda match: match[1] or f" Q({match[2]!r}) ", code)
    return ast.parse(quoted.strip(), mode="eval").body


def _bound_names(tree: ast.AST) -> Iterable[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            yield node.arg
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


class _Reader(ast.NodeTransformer):
    def __init__(self, available: Container[Any], bound: set[str]) -> None:
        self.available, self.bound = available, bound
        self.columns: list[str] = []
        self.values: list[str] = []
        self.functions: list[str] = []

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        match node.func.id, node.args:
            case "Q", [ast.Constant(value=str(name))]:
                return self._column(name)
        if node.func.id not in self.bound:
            self.functions.append(node.func.id)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if (dotted := ast.unparse(node)) in self.available:
            return self._column(dotted)
        if isinstance(node.value, ast.Name) and node.value.id in _NAMESPACES:
            return node
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.bound:
            return node
        if node.id in self.available:
            return self._column(node.id)
        self.values.append(node.id)
        return node

    def _column(self, name: str) -> ast.Name:
        self.columns.append(name)
        return ast.Name(alias(name), ast.Load())


class Scope(dict[str, Any]):
    """The caller's objects that a formula names. Pickling keeps those that it can."""

    @classmethod
    def capture(cls, expressions: Iterable[Expression], depth: int) -> Scope:
        """Look the names up `depth` frames above the function that calls this."""
        frame, scope = sys._getframe(1), cls()
        for _ in range(depth):
            frame = frame.f_back or frame
        for expression in expressions:
            for names in (frame.f_globals, frame.f_locals):
                scope.update({name: names[name] for name in expression.values if name in names})
                # A variable called `scale` or `C` must not hide the transform.
                scope.update({f: names[f] for f in expression.functions if callable(names.get(f))})
        return scope

    def __reduce__(self) -> tuple[Any, ...]:
        modules = {k: value.__name__ for k, value in self.items() if isinstance(value, ModuleType)}
        return _restore_scope, ({k: v for k, v in self.items() if _pickles(v)}, modules)


def _pickles(value: Any) -> bool:
    try:
        pickle.dumps(value)
    except Exception:  # an object's own __reduce__ may raise anything
        return False
    return True


def _restore_scope(values: dict[str, Any], modules: dict[str, str]) -> Scope:
    return Scope(values | {name: importlib.import_module(path) for name, path in modules.items()})
