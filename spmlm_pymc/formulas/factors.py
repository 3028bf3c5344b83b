"""A factor is one column, or an expression of columns such as log(price).

Formulas are also loaded from saved files, so none is given to `eval`. Its syntax tree is checked against a list of
what is allowed, and then walked.
"""

import ast
import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from spmlm_pymc._codes import numeric_codes
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc.formulas.tokens import Tokens, spell
from spmlm_pymc.formulas.transforms import CATEGORIES, ELEMENTWISE, STATEFUL, TRANSFORMS, Category, label
from spmlm_pymc.formulas.translation import translate

# What each stateful call has learnt, by the function's name and the call's syntax.
State = dict[tuple[str, str], dict[str, Any]]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.Mod: operator.mod, ast.FloorDiv: operator.floordiv,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne, ast.In: np.isin,
    ast.And: np.logical_and, ast.Or: np.logical_or, ast.Not: np.logical_not,
}  # fmt: skip
_SYNTAX = (ast.Name, ast.Load, ast.Constant, ast.List, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare)

_MOST_OPERATORS = 200


@dataclass(frozen=True)
class Factor:
    """An expression, named as it was written. Two factors are equal if only their spacing differs.

    `source` is the expression in Python's grammar, where _0, _1, ... stand for the columns and functions in `names`.
    """

    name: str = field(compare=False)
    source: str = field(compare=False, repr=False)
    names: tuple[str, ...] = field(compare=False, repr=False)
    tree: ast.expr = field(compare=False, repr=False)
    columns: tuple[str, ...]
    syntax: str = field(repr=False)

    @classmethod
    def parse(cls, tokens: Tokens, constant: bool = False) -> "Factor":
        """Read an expression. It must use a column, unless it may be a `constant`."""
        if len(tokens) == 1 and (column := tokens[0].column):
            return cls.of(column, "_0", (column,))
        names: list[str] = []
        source = " ".join(filter(None, translate(tokens, names)))
        factor = cls.of(spell(tokens), source, tuple(names))
        if not (factor.columns or constant):
            raise InputError(
                f"{factor.name!r} in the formula uses no column. Put backticks around a column's odd name."
            )
        return factor

    @classmethod
    def of(cls, name: str, source: str, names: tuple[str, ...]) -> "Factor":
        """Refuse anything in the source but columns, literals, arithmetic and known transforms."""
        try:
            tree = ast.parse(source, mode="eval").body
            nodes = list(ast.walk(tree))
            if sum(isinstance(node, ast.operator | ast.unaryop) for node in nodes) > _MOST_OPERATORS:
                raise RecursionError
            for node in nodes:
                if isinstance(node, ast.Name):
                    node.id = names[int(node.id[1:])]
        except (SyntaxError, ValueError, IndexError, RecursionError, MemoryError):
            raise InputError(f"Cannot read {name!r} in the formula. Correct it, or make a column of it.") from None
        if not all(map(_is_allowed, nodes)):
            raise InputError(f"{name!r} is more than arithmetic on columns and known transforms. Make a column of it.")
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        read = sorted((n for n in nodes if isinstance(n, ast.Name) and n not in functions), key=lambda n: n.col_offset)
        return cls(name, source, names, tree, tuple(dict.fromkeys(node.id for node in read)), ast.dump(tree))

    @property
    def is_declared_category(self) -> bool:
        """Whether this is C(column) or the like."""
        match self.tree:
            case ast.Call(func=ast.Name(id=function), args=[ast.Name(), *_]):
                return function in CATEGORIES
        return False

    def evaluate(self, columns: Mapping[str, pd.Series], state: State) -> Any:
        """A Category, or an array with a row for each row. Stateful transforms use `state`, or fill it."""
        try:
            with np.errstate(all="ignore"):
                value = _evaluate(self.tree, columns, state)
        except InputError:
            raise
        except (TypeError, ValueError, LookupError, OverflowError) as error:
            raise InputError(f"Cannot compute {self.name!r}: {error}. Correct it, or make a column of it.") from error
        if isinstance(value, pd.Categorical):
            value = Category(value)
        values = value.values if isinstance(value, Category) else value
        if self.columns and (not isinstance(values, np.ndarray | pd.Categorical) or not values.ndim):
            raise InputError(f"{self.name!r} does not give a value for each row. Make a column of it.")
        return value

    def check_finite(self, value: Any, excused: Any = False) -> None:
        """Refuse what `evaluate` gave if it is infinite or undefined, but for the rows that are `excused`."""
        values = value.values if isinstance(value, Category) else value
        if not isinstance(values, np.ndarray) or values.dtype.kind != "f" or (finite := np.isfinite(values)).all():
            return
        if len(bad := np.flatnonzero(~(finite.reshape(len(values), -1).all(axis=1) | excused))):
            raise InputError(
                f"{self.name!r} is infinite or undefined in {len(bad):,} of {len(values):,} rows (positions "
                f"{examples(bad)}), as after a log of 0 or a division by 0. "
                "Leave those rows out, or change the transform."
            )


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.keyword):
        return node.arg is not None and not node.arg.startswith("_")
    if isinstance(node, ast.Call):
        return isinstance(node.func, ast.Name) and node.func.id in TRANSFORMS
    return isinstance(node, (*_SYNTAX, *_OPERATORS))


def _evaluate(node: ast.expr, columns: Mapping[str, pd.Series], state: State) -> Any:
    def value(child: ast.expr) -> Any:
        return _evaluate(child, columns, state)

    def number(child: ast.expr) -> Any:
        return _as_number(value(child), child)

    match node:
        case ast.Name(id=name):
            return columns[name].to_numpy() if is_numeric_dtype(columns[name].dtype) else pd.Categorical(columns[name])
        case ast.Constant(value=constant):
            return constant
        case ast.List(elts=items):
            return [value(item) for item in items]
        case ast.UnaryOp(op=op, operand=operand):
            return _OPERATORS[type(op)](number(operand))
        case ast.BinOp(left=left, op=op, right=right):
            return _OPERATORS[type(op)](number(left), number(right))
        case ast.BoolOp(op=op, values=operands):
            return reduce(_OPERATORS[type(op)], map(number, operands))
        case ast.Compare(left=left, ops=ops, comparators=others):
            sides = [value(side) for side in (left, *others)]
            return reduce(np.logical_and, map(_compare, ops, sides, sides[1:]))
        case ast.Call(func=ast.Name(id=name), args=args, keywords=keywords):
            options = {str(keyword.arg): value(keyword.value) for keyword in keywords}
            if name in STATEFUL:
                learnt = state.setdefault((name, ast.dump(node)), {})
                return STATEFUL[name](*map(number, args[:1]), *map(value, args[1:]), **options, _state=learnt)
            given = [value(argument) for argument in args]
            if name not in ELEMENTWISE:
                return TRANSFORMS[name](*given, **options)
            result = ELEMENTWISE[name](*map(_as_number, given, args), **options)
            is_choice = name == "ifelse" and all(np.asarray(branch).dtype == bool for branch in given[1:])
            return result.astype(bool) if is_choice else result


def _as_number(value: Any, node: ast.expr) -> Any:
    """Arithmetic is in floats: small integers would overflow, and True + True would be True."""
    if (codes := numeric_codes(value)) is not None:
        return codes
    if isinstance(value, pd.Categorical | Category | str):
        raise TypeError(f"{ast.unparse(node)} holds text or categories, where numbers are needed")
    return np.asarray(value, dtype=np.float64)


def _compare(op: ast.cmpop, left: Any, right: Any) -> Any:
    sides = [side.values if isinstance(side, Category) else side for side in (left, right)]
    if not all(map(_is_text, sides)):  # A labelled column is compared with a number by its codes.
        sides = [side if (codes := numeric_codes(side)) is None else codes for side in sides]
    if not any(map(_is_text, sides)):
        return _OPERATORS[type(op)](*sides)
    if not isinstance(op, ast.Eq | ast.NotEq | ast.In):
        raise TypeError("text and categories can be compared only by ==, != and %in%")
    return _OPERATORS[type(op)](*map(_as_labels, sides))


def _is_text(value: Any) -> bool:
    return isinstance(value, pd.Categorical) or np.asarray(value).dtype.kind == "U"


def _as_labels(value: Any) -> Any:
    if not np.ndim(value):
        return label(value)
    codes, distinct = pd.factorize(np.array(value, dtype=object) if isinstance(value, list) else value)
    return np.array([label(item) for item in distinct], dtype=object)[codes]
