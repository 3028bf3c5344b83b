"""A factor is one column, or an expression of columns such as log(price).

Formulas are also loaded from saved files, so none is given to `eval`. Its syntax tree is checked against a list of
what is allowed, and then walked.
"""

import ast
import operator
from collections.abc import Callable, Iterator, Mapping
from dataclasses import dataclass, field
from functools import reduce
from typing import Any

import numpy as np
import pandas as pd
from pandas.api.types import is_numeric_dtype

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc.formulas.tokens import Tokens, spell, with_next
from spmlm_pymc.formulas.transforms import CATEGORIES, CONTRASTS, ELEMENTWISE, STATEFUL, TRANSFORMS, Category, label

# What each stateful call has learnt, by the function's name and the call's syntax.
State = dict[tuple[str, str], dict[str, Any]]

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add, ast.Sub: operator.sub, ast.Mult: operator.mul, ast.Div: operator.truediv,
    ast.Pow: operator.pow, ast.Mod: operator.mod, ast.FloorDiv: operator.floordiv,
    ast.USub: operator.neg, ast.UAdd: operator.pos,
    ast.Lt: operator.lt, ast.LtE: operator.le, ast.Gt: operator.gt, ast.GtE: operator.ge,
    ast.Eq: operator.eq, ast.NotEq: operator.ne,
    ast.And: np.logical_and, ast.Or: np.logical_or, ast.Not: np.logical_not,
}  # fmt: skip
_SYNTAX = (ast.Name, ast.Load, ast.Constant, ast.List, ast.Call, ast.BinOp, ast.UnaryOp, ast.BoolOp, ast.Compare)

# Translated before parsing, since Python's own ^, & and | bind in another order than R's.
_SYMBOLS = {"^": "**", "%%": "%", "&": "and", "&&": "and", "|": "or", "||": "or", "!": "not", "~": "not"}
_WORDS = {"TRUE": "True", "FALSE": "False", "np.pi": repr(np.pi)} | {
    word: word for word in ("True", "False", "None", "and", "or", "not")
}
_ADVICE = {
    "offset": "Add offset() as a term of its own among the fixed terms, as in y ~ x + offset(log(E)).",
    "cbind": "cbind(yes, no) must be the whole left side.",
}
_LONGEST = 200


@dataclass(frozen=True)
class Factor:
    """An expression, named as it was written. Two factors are equal if only their spacing differs."""

    name: str = field(compare=False)
    tree: ast.expr = field(compare=False, repr=False)
    columns: tuple[str, ...]
    syntax: str = field(repr=False)

    @classmethod
    def parse(cls, tokens: Tokens, constant: bool = False) -> "Factor":
        """Read an expression, and refuse anything in it but columns, literals, arithmetic and known transforms.

        It must read a column, unless it may be a `constant`.
        """
        if len(tokens) == 1 and (column := tokens[0].column):
            return cls(column, ast.Name(column), (column,), "")
        text = spell(tokens)
        names: list[str] = []
        source = list(_python(tokens, names))
        try:
            if len(source) > _LONGEST:
                raise SyntaxError
            tree = ast.parse(" ".join(source), mode="eval").body
        except (SyntaxError, ValueError):
            raise InputError(f"Cannot read {text!r} in the formula. Correct it, or make a column of it.") from None
        nodes = list(ast.walk(tree))
        if not all(map(_is_allowed, nodes)):
            raise InputError(f"{text!r} is more than arithmetic on columns and known transforms. Make a column of it.")
        for node in nodes:
            if isinstance(node, ast.Name):
                node.id = names[int(node.id[1:])]
        functions = [node.func for node in nodes if isinstance(node, ast.Call)]
        for function in functions:
            _check_function(function, text)
        read = sorted((n for n in nodes if isinstance(n, ast.Name) and n not in functions), key=lambda n: n.col_offset)
        if not read and not constant:
            raise InputError(f"{text!r} in the formula uses no column. Put backticks around a column's odd name.")
        return cls(text, tree, tuple(dict.fromkeys(node.id for node in read)), ast.dump(tree))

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
        except (TypeError, ValueError, IndexError) as error:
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


def _python(tokens: Tokens, names: list[str], contrasts_allowed: bool = False) -> Iterator[str]:
    """Python source, where _0, _1, ... stand for `names`. So any name will do, be it `class` or `price.m2`."""
    previous = ""
    for token, following in with_next(tokens):
        if token.kind == "brackets":
            yield from ("(", *_python(token.inside, names, previous == "C"), ")")
        elif token.column is None:
            yield _SYMBOLS.get(token.text, token.text)
        elif token.text in _WORDS:
            yield _WORDS[token.text]
        elif following.text == "=" and token.text.isidentifier() and not token.text.startswith("_"):
            yield token.text
        else:
            names.append(token.column)
            bare_contrast = contrasts_allowed and previous and token.text in CONTRASTS and following.kind != "brackets"
            yield f"_{len(names) - 1}{'()' if bare_contrast else ''}"
        previous = token.text


def _is_allowed(node: ast.AST) -> bool:
    if isinstance(node, ast.keyword):
        return node.arg is not None and not node.arg.startswith("_")
    return isinstance(node, (*_SYNTAX, *_OPERATORS))


def _check_function(function: ast.expr, text: str) -> None:
    name = function.id if isinstance(function, ast.Name) else text
    if name not in TRANSFORMS:
        remedy = _ADVICE.get(name, f"Make a column of {text!r} in the table, and use that.")
        raise InputError(
            f"A formula may call only known transforms (I, C, log, exp, sqrt, center, scale, poly, bs, ...), "
            f"and {name!r} is not one. {remedy}"
        )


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
            return TRANSFORMS[name](*map(number if name in ELEMENTWISE else value, args), **options)


def _as_number(value: Any, node: ast.expr) -> Any:
    """Arithmetic is in floats: small integers would overflow, and True + True would be True."""
    if isinstance(value, pd.Categorical | Category | str):
        raise TypeError(f"{ast.unparse(node)} holds text or categories, where numbers are needed")
    return np.asarray(value, dtype=np.float64)


def _compare(op: ast.cmpop, left: Any, right: Any) -> Any:
    sides = (left, right)
    if not any(isinstance(side, str | pd.Categorical) for side in sides):
        return _OPERATORS[type(op)](left, right)
    if not isinstance(op, ast.Eq | ast.NotEq):
        raise TypeError("text and categories can be compared only by == and !=")
    return _OPERATORS[type(op)](*map(_as_labels, sides))


def _as_labels(value: Any) -> Any:
    if not np.ndim(value):
        return label(value)
    codes, distinct = pd.factorize(value)
    return np.array([label(item) for item in distinct], dtype=object)[codes]
