"""Which names in a factor's code are columns, and which are the caller's own."""

from __future__ import annotations

import ast
import unicodedata
from collections.abc import Collection, Iterable
from typing import Any, NamedTuple

from multistage._spec import dialect
from multistage.errors import SpecificationError

_NAMESPACES = ("np", "contr")  # formulaic's; `np.log` is never an attribute of a column
_FACTORS = ("C", "factor", "as_factor", "relevel")
# Operators that NumPy reads otherwise than R become calls of `_design/operators.py`.
_GUARDED = (
    *(ast.Add, ast.Sub, ast.USub, ast.Pow, ast.Mod, ast.FloorDiv),
    *(ast.BitAnd, ast.BitOr, ast.Invert),
)
_OWN_SCOPES = (ast.Lambda, ast.ListComp, ast.SetComp, ast.DictComp, ast.GeneratorExp)


class Expression(NamedTuple):
    """Code in which each column goes by an alias, so that no name of a column can clash."""

    code: str
    columns: tuple[str, ...]
    values: tuple[str, ...]  # the other names that it reads
    functions: tuple[str, ...]  # the names that it calls
    is_whole_column: bool  # a column as it stands, or `C(column, ...)` or its like


def alias(column: str) -> str:
    return f"_column_{column.encode().hex()}"


def read_expression(code: str, columns: Collection[Any]) -> Expression:
    """Split the names in `code`. A quoted name is a column, whether or not it exists."""
    tree = dialect.parse(code)
    reader = _Reader(columns, set(_bound_names(tree)))
    inner = tree = _Guard().visit(reader.visit(tree))
    while isinstance(inner, ast.Call) and inner.args and ast.unparse(inner.func) in _FACTORS:
        inner = inner.args[0]
    found = (reader.columns, reader.values, reader.functions)
    used, values, functions = (tuple(dict.fromkeys(names)) for names in found)
    whole = ast.unparse(inner) in map(alias, used)
    return Expression(ast.unparse(tree), used, values, functions, whole)


def is_call(code: str, function: str) -> bool:
    """Whether all of `code` is one call of `function`."""
    tree = dialect.parse(code)
    return isinstance(tree, ast.Call) and ast.unparse(tree.func) == function


def _bound_names(tree: ast.AST) -> Iterable[str]:
    for node in ast.walk(tree):
        if isinstance(node, ast.arg):
            yield node.arg
        elif isinstance(node, ast.Name) and isinstance(node.ctx, ast.Store):
            yield node.id


class _Reader(ast.NodeTransformer):
    def __init__(self, available: Collection[Any], bound: set[str]) -> None:
        self.available, self.bound = available, bound
        self.columns: list[str] = []
        self.values: list[str] = []
        self.functions: list[str] = []
        self.calls: list[str] = []

    def visit_Call(self, node: ast.Call) -> ast.AST:
        if not isinstance(node.func, ast.Name):
            return self.generic_visit(node)
        match node.func.id, node.args:
            case "Q", [ast.Constant(value=str(name))]:
                return self._column(name)
        if node.func.id not in self.bound:
            self.functions.append(node.func.id)
        self.calls.append(text := ast.unparse(node))
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        # Of calls spelt alike, formulaic lets only one remember what it learnt. So add `**{}`.
        node.keywords += [ast.keyword(None, ast.Dict([], []))] * (self.calls.count(text) - 1)
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        if (dotted := ast.unparse(node)) in self.available:
            return self._column(dotted)
        if isinstance(node.value, ast.Name) and node.value.id in _NAMESPACES:
            return node
        return self.generic_visit(node)

    def visit_Subscript(self, node: ast.Subscript) -> ast.AST:
        match node.value:
            case ast.Call(func=ast.Name(id="c" | "seq" | "quantile")):
                raise SpecificationError(
                    f"In {ast.unparse(node)}, R would count the positions from 1 and Python from "
                    "0. Ask for the values that you want, as in quantile(x, c(0.25, 0.5))."
                )
        return self.generic_visit(node)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        if node.id in self.bound:
            return node
        if node.id in self.available:
            return self._column(node.id)
        for name in self.available:  # Python has normalised the name, but not the data's
            if isinstance(name, str) and unicodedata.normalize("NFKC", name) == node.id:
                return self._column(name)
        self.values.append(node.id)
        return node

    def _column(self, name: str) -> ast.Name:
        self.columns.append(name)
        return ast.Name(alias(name), ast.Load())


class _Guard(ast.NodeTransformer):
    def visit(self, node: ast.AST) -> Any:
        if isinstance(node, _OWN_SCOPES):
            return node  # which see single values, and none of our names
        match self.generic_visit(node):
            case ast.BinOp(left, op, right) if isinstance(op, _GUARDED):
                return _call(op, left, right)
            case ast.UnaryOp(op, operand) if isinstance(op, _GUARDED):
                return _call(op, operand)
            case ast.Compare(left, [comparison], [right]) if not isinstance(
                comparison, ast.Is | ast.IsNot
            ):
                return _call(comparison, left, right)
        return node


def _call(operator: ast.AST, *operands: ast.expr) -> ast.Call:
    return ast.Call(ast.Name(f"_{type(operator).__name__}", ast.Load()), list(operands), [])
