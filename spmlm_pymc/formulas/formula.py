"""lme4's formulas. The bars are split off here, and formulaic expands the terms on each side of them."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, field
from functools import reduce

import formulaic
import numpy as np
import pandas as pd
from formulaic.errors import FormulaicError

from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.response import parse_response
from spmlm_pymc.formulas.tokens import Token, Tokens, arguments, spell, split, tokenize, with_next
from spmlm_pymc.formulas.transforms import label

# A product of factors. The intercept is the product of none.
Term = tuple[Factor, ...]

_BARS = ("|", "||")
_POWERS = ("^", "**")
_EXAMPLE = '"price ~ size + (1 | district)"'
_MOST_TERMS = 100_000


@dataclass(frozen=True)
class Bar:
    """One (terms | group) of a formula."""

    group: str
    terms: tuple[Term, ...]
    correlated: bool


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Parsing reads no data and runs no code.

    Examples
    --------
    >>> formula = Formula.parse("log(price) ~ size * kind + (1 + size | city/district)")
    >>> formula.outcome, formula.groups, formula.predictors
    ('log(price)', ('city', 'city:district'), ('size', 'kind', 'city', 'district'))
    """

    text: str
    response: Factor = field(repr=False, compare=False)
    fixed: tuple[Term, ...] = field(repr=False, compare=False)
    bars: tuple[Bar, ...] = field(repr=False, compare=False)
    group_columns: dict[str, tuple[str, ...]] = field(repr=False, compare=False)
    trials: Factor | None = field(default=None, repr=False, compare=False)
    offsets: tuple[Factor, ...] = field(default=(), repr=False, compare=False)

    @classmethod
    def parse(cls, text: str) -> "Formula":
        """Read a formula such as "price ~ size + (1 + size | district)"."""
        if not isinstance(text, str):
            raise InputError(f"A formula is text such as {_EXAMPLE}, not a {type(text).__name__}.")
        sides = split(tokenize(text), "~")
        if len(sides) != 2 or not all(sides):
            raise InputError(f"The formula {text!r} needs an outcome, one ~ and then its terms, as in {_EXAMPLE}.")
        fixed, brackets = _split_bars(sides[1])
        fixed, offsets = _split_offsets(fixed)
        response, trials = parse_response(sides[0])
        bars, groups = [], dict[frozenset[str], tuple[str, ...]]()
        for bar in brackets:
            parts = split(bar.inside, *_BARS)
            if len(parts) != 2 or not all(parts) or not (terms := parse_terms(parts[0])):
                raise InputError(f"{bar.text} needs terms, one bar and a group, as in (1 + size | district).")
            for columns in _nested_groups(parts[1]):
                name = ":".join(groups.setdefault(frozenset(columns), columns))  # b:a is the group a:b
                bars.append(Bar(name, terms, correlated=len(split(bar.inside, "|")) == 2))
        group_columns = {":".join(columns): columns for columns in groups.values()}
        return cls(text, response, parse_terms(fixed), tuple(bars), group_columns, trials, offsets)

    @property
    def outcome(self) -> str:
        """The outcome, as written. Of cbind(yes, no) it is the successes."""
        return self.response.name

    @property
    def has_trials(self) -> bool:
        """Whether the left side is `cbind(yes, no)` or `y | trials(n)`."""
        return self.trials is not None

    @property
    def has_offset(self) -> bool:
        """Whether there is an `offset(...)` term."""
        return bool(self.offsets)

    @property
    def groups(self) -> tuple[str, ...]:
        """The names of the groups, in order."""
        return tuple(self.group_columns)

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns that the groups are made of."""
        return _unique(self.group_columns.values())

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors of all fixed and random terms."""
        return factors_of([*self.fixed, *(term for bar in self.bars for term in bar.terms)])

    @property
    def predictors(self) -> tuple[str, ...]:
        """The columns that new rows need: the right side's, and those of trials that do not depend on the outcome."""
        trials = () if self.trials is None else self.trials.columns
        known = trials if set(trials).isdisjoint(self.response.columns) else ()
        return _unique([*(factor.columns for factor in (*self.factors, *self.offsets)), self.labels, known])

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the formula reads."""
        return _unique([self.response.columns, self.predictors, () if self.trials is None else self.trials.columns])

    @property
    def categories(self) -> tuple[str, ...]:
        """The columns that are used only as C(column), whose text must not be taken for numbers."""
        factors = [factor for factor in (self.response, self.trials, *self.factors, *self.offsets) if factor]
        others = _unique(factor.columns for factor in factors if not factor.is_declared_category)
        return tuple(name for name in _unique(factor.columns for factor in factors) if name not in others)

    def group_values(self, name: str, rows: pd.DataFrame) -> pd.Series:
        """Each row's label in a group. In the group "a:b" it is the two columns' labels, joined by a colon."""
        if name not in self.group_columns:
            raise unknown("group", name, self.groups)
        return reduce(_cross, [rows[column] for column in self.group_columns[name]]).rename(name)


def rhs_columns(text: str) -> tuple[str, ...]:
    """The columns that a formula's right side reads.

    Examples
    --------
    >>> rhs_columns("log(income) + crime * `green space`")
    ('income', 'crime', 'green space')
    """
    return _unique(factor.columns for factor in factors_of(parse_rhs(text)))


def parse_rhs(text: str) -> tuple[Term, ...]:
    """The terms of a right side without groups. It may start with a ~."""
    if not isinstance(text, str):
        raise InputError(f'Covariates are text such as "income + crime", not a {type(text).__name__}.')
    tokens = tokenize(text.strip().removeprefix("~"))
    if len(split(tokens, "~")) > 1 or _split_bars(tokens)[1]:
        raise InputError(f'Covariates take no outcome and no group: write them as in "income + crime", not {text!r}.')
    return parse_terms(tokens)


def parse_terms(tokens: Tokens) -> tuple[Term, ...]:
    """Expand *, :, /, ^ and - into terms, with the intercept first. Formulaic sees only stand-ins for the factors."""
    factors: dict[Factor, str] = {}
    skeleton = " ".join(_skeleton(tokens, factors))
    if _size(tokens) > _MOST_TERMS:
        raise InputError(f"{spell(tokens)!r} has too many interactions to expand. Write out those that you need.")
    try:
        terms = [[factor.expr for factor in term.factors] for term in formulaic.Formula(skeleton)]
    except FormulaicError:
        raise InputError(
            f"Cannot read the terms {spell(tokens)!r}. Each of + - * : / needs a term on both sides, and terms need "
            "one between them. Put backticks around a name with spaces or signs, as in `floor area`."
        ) from None
    by_key = {key: factor for factor, key in factors.items()}
    return tuple(tuple(by_key[key] for key in term if key != "1") for term in terms)


def factors_of(terms: Iterable[Term]) -> tuple[Factor, ...]:
    """The terms' factors in order, each once."""
    return tuple(dict.fromkeys(factor for term in terms for factor in term))


def _unique(runs: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for run in runs for name in run))


def _split_bars(tokens: Tokens) -> tuple[Tokens, list[Token]]:
    """The fixed part, and the brackets that hold a bar and are added to it."""
    fixed: list[Token] = []
    bars = []
    previous = "+"
    for token, following in with_next(tokens):
        if previous == "+" and following.text in ("+", "-", "") and len(split(token.inside, *_BARS)) > 1:
            bars.append(token)
            del fixed[-1:]
        else:
            fixed.append(token)
        previous = token.text
    return tuple(fixed), bars


def _split_offsets(tokens: Tokens) -> tuple[Tokens, tuple[Factor, ...]]:
    """The other terms, and what is inside each offset() that is added to them."""
    rest, offsets = list(tokens), []
    for start in reversed(range(len(tokens))):
        inside = arguments(tokens[start : start + 2], "offset")
        before, after = spell(tokens[max(start - 1, 0) : start]), spell(tokens[start + 2 : start + 3])
        if inside and len(inside) == 1 and before in ("+", "") and after in ("+", "-", ""):
            offsets.append(Factor.parse(inside[0]))
            del rest[max(start - 1, 0) : start + 2]
    return tuple(rest), tuple(dict.fromkeys(reversed(offsets)))


def _skeleton(tokens: Tokens, factors: dict[Factor, str]) -> Iterator[str]:
    """The tokens as formulaic's, with a stand-in for each factor. New factors are added to `factors`."""
    if len(split(tokens, *_BARS)) > 1:
        raise InputError(f"Cannot place {spell(tokens)!r}. Add each group in brackets of its own, as in {_EXAMPLE}.")
    previous, factor = Token("start", ""), None
    for token, following in with_next(tokens):
        if token.text == ".":
            raise InputError("A formula cannot use . for all other columns. Name each of them.")
        if token.column is not None:
            factor = Factor.parse((token, following) if following.kind == "brackets" else (token,))
            yield factors.setdefault(factor, f"f{len(factors)}")
        elif token.kind == "brackets":
            if previous.column is None:
                yield from ("(", *_skeleton(token.inside, factors), ")")
        elif token.text in _POWERS and factor is not None:
            raise InputError(f"In a formula {token.text} makes interactions. For a power write I({factor.name}^2).")
        elif token.text in ("+", "-", "*", ":", "/", "%in%", *_POWERS) or _is_switch(previous, token, following):
            factor = None
            yield token.text
        else:
            raise InputError(
                f"Cannot read {token.text!r} in {spell(tokens)!r}. Put arithmetic inside I(), as in I(size / 100), "
                "and backticks around a name with spaces or signs, as in `floor area`."
            )
        previous = token


def _is_switch(previous: Token, token: Token, following: Token) -> bool:
    """Whether a number has a meaning among terms: 0 or 1 for the intercept, or the order of interactions."""
    if previous.text in _POWERS:
        return token.text in tuple("123456789")
    return token.text in ("0", "1") and {previous.text, following.text} <= {"", "+", "-"}


def _size(tokens: Tokens) -> float:
    """A bound on the products that expanding the terms will form."""
    total = 0.0
    for summand in split(tokens, "+", "-"):
        product = last = 1.0
        previous = Token("start", "")
        for token in summand:
            if previous.text in _POWERS:
                product *= last ** (float(token.text if token.kind == "number" else 9) - 1)
            elif token.column is not None or (token.kind == "brackets" and previous.column is None):
                last = min(max(_size(token.inside), 1), _MOST_TERMS) + (previous.text == "*")
                product *= last
            previous = token
        total += product
    return total


def _nested_groups(tokens: Tokens) -> Iterator[tuple[str, ...]]:
    """The columns of each group that a bar's right side names: a/b is a and a:b."""
    columns: tuple[str, ...] = ()
    for level in split(tokens, "/"):
        for part in split(level, ":"):
            if len(part) == 2 and part[0].text in ("C", "factor", "as.factor"):
                part = part[1].inside
            if len(part) != 1 or part[0].column is None:
                raise InputError(
                    f"The group {spell(tokens)!r} must be a column, or columns joined by : or /. "
                    "For crossed groups write (1 | a) + (1 | b), and for anything else make a column."
                )
            columns = _unique([columns, [part[0].column]])
        yield columns


def _cross(first: pd.Series, second: pd.Series) -> pd.Series:
    """Labels for the pairs that occur, without forming those that do not."""
    (outer, outer_labels), (inner, inner_labels) = pd.factorize(first, sort=True), pd.factorize(second, sort=True)
    codes, pairs = pd.factorize(outer * len(inner_labels) + inner, sort=True)
    i, j = np.divmod(pairs, len(inner_labels))
    names = pd.Index([f"{label(a)}:{label(b)}" for a, b in zip(outer_labels[i], inner_labels[j], strict=True)])
    if names.has_duplicates:
        raise InputError(
            f"Colons in {first.name!r} and {second.name!r} give different groups the same name "
            f"({examples(names[names.duplicated()])}). Replace the colons in those columns."
        )
    return pd.Series(pd.Categorical.from_codes(codes, names), index=first.index, name=f"{first.name}:{second.name}")
