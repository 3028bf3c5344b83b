"""lme4's formulas: an outcome, fixed terms, offsets, and terms that vary by group."""

from collections.abc import Callable, Iterable, Iterator
from dataclasses import dataclass, field, replace
from functools import reduce

import numpy as np
import pandas as pd

from spmlm_pymc._codes import Coded, code_of, codes_of
from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc.formulas.coding import INTERCEPT, Plan
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.idioms import unknown_function
from spmlm_pymc.formulas.lags import Lags, read_lags, split_lags
from spmlm_pymc.formulas.response import parse_response
from spmlm_pymc.formulas.smooths import Smooth, bars_of, split_smooths, with_unpenalised
from spmlm_pymc.formulas.terms import BARS, EXAMPLE, Bar, Term, expand, factors_of
from spmlm_pymc.formulas.tokens import Token, Tokens, arguments, operations, spell, split, tokenize
from spmlm_pymc.formulas.transforms import label


@dataclass(frozen=True)
class Formula:
    """A parsed formula. Parsing reads no data and runs no code.

    `within` gives, for a nested group that is known by its inner column alone, the outer columns. A formula from a
    saved fit has the `plan` of its columns, or else is of format 1 and codes them not quite `like_r`. `nested` is
    `fixed` with each `b %in% a` read as `a / b`, which gives plainer columns where it spans the same.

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
    within: dict[str, tuple[str, ...]] = field(default_factory=dict, repr=False, compare=False)
    plan: Plan | None = field(default=None, repr=False, compare=False)
    nested: tuple[Term, ...] | None = field(default=None, repr=False, compare=False)
    like_r: bool = field(default=True, repr=False, compare=False)
    lags: Lags = field(default=Lags(), repr=False, compare=False)
    panel: tuple[str, ...] = field(default=(), repr=False, compare=False)  # the ids by which rows find their neighbours
    mapped: tuple[str, ...] = field(default=(), repr=False, compare=False)  # further columns that mappers read
    smooths: dict[str, Smooth] = field(default_factory=dict, repr=False, compare=False)  # each also has a bar

    @classmethod
    def parse(cls, text: "str | Formula") -> "Formula":
        """Read a formula such as "price ~ size + (1 + size | district)". A Formula passes through."""
        if isinstance(text, Formula):
            return text
        if not isinstance(text, str):
            raise InputError(f"A formula is text such as {EXAMPLE}, not a {type(text).__name__}.")
        sides = split(tokenize(text), "~")
        if len(sides) != 2 or not all(sides):
            raise InputError(f"The formula {text!r} needs an outcome, one ~ and then its terms, as in {EXAMPLE}.")
        response, trials = parse_response(sides[0])
        rest, brackets, offsets = split_summands(sides[1])
        rest, inside = split_lags(rest)
        rest, smooths = split_smooths(rest)
        bars, groups = read_bars(brackets, expand)
        written = expand(rest)
        fixed = with_unpenalised(written, smooths.values(), groups.values())
        _check_fixed((*fixed, *((factor,) for one in smooths.values() for factor in one.arguments)), response)
        added = tuple(dict.fromkeys(map(Factor.parse, offsets)))
        nested = with_unpenalised(expand(rest, True), smooths.values(), groups.values()) if "%in%" in text else None
        lags = read_lags(inside, rest, response)
        bars += bars_of(smooths)
        return cls(text, response, fixed, bars, groups, trials, added, nested=nested, lags=lags, smooths=smooths)

    @property
    def outcome(self) -> str:
        """The outcome, as written. Of cbind(yes, no) it is the successes."""
        return self.response.name

    @property
    def lagged(self) -> tuple[Term, ...]:
        """The terms inside lag()."""
        return self.lags.terms

    @property
    def has_trials(self) -> bool:
        """Whether the left side is `cbind(yes, no)` or `y | trials(n)`."""
        return self.trials is not None

    @property
    def groups(self) -> tuple[str, ...]:
        """The names of the groups that have labels, in order. Those of curves and fields are in `smooths`."""
        return tuple(self.group_columns)

    @property
    def labels(self) -> tuple[str, ...]:
        """The columns that the groups are made of, and the other columns of ids."""
        return _unique([*self.group_columns.values(), *self.within.values(), self.panel])

    @property
    def factors(self) -> tuple[Factor, ...]:
        """The factors of all terms, with the arguments of curves and fields."""
        return factors_of([self.coded_factors, *(one.arguments for one in self.smooths.values())])

    @property
    def coded_factors(self) -> tuple[Factor, ...]:
        """The factors that the fixed and the random columns are made of."""
        return factors_of([*self.fixed, *self.lagged, *(term for bar in self.bars for term in bar.terms)])

    @property
    def predictors(self) -> tuple[str, ...]:
        """The columns that new rows need: the right side's, and those of trials that do not depend on the outcome."""
        trials = () if self.trials is None else self.trials.columns
        known = trials if set(trials).isdisjoint(self.response.columns) else ()
        return _unique(
            [*(factor.columns for factor in (*self.factors, *self.offsets)), self.labels, self.mapped, known]
        )

    @property
    def columns(self) -> tuple[str, ...]:
        """Every column that the formula reads."""
        return _unique([self.response.columns, self.predictors, () if self.trials is None else self.trials.columns])

    @property
    def categories(self) -> tuple[str, ...]:
        """The columns that are used only as C(column), whose text must not be taken for numbers."""
        factors = [factor for factor in (self.response, self.trials, *self.factors, *self.offsets) if factor]
        others = columns_of(factor for factor in factors if not factor.is_declared_category)
        return tuple(name for name in columns_of(factors) if name not in others)

    def nesting(self, column: object) -> str | None:
        """The only nested group whose innermost column this is, if there is one."""
        found = [name for name, (*outer, inner) in self.group_columns.items() if outer and inner == column]
        return found[0] if len(found) == 1 else None

    def by_inner(self, group: str, name: str) -> "Formula":
        """This formula, where the nested group "region:area" is called `name` and has the ids of `area`."""
        *outer, inner = self.group_columns[group]
        bars = tuple(replace(bar, group=name) if bar.group == group else bar for bar in self.bars)
        columns = dict((name, (inner,)) if key == group else (key, ids) for key, ids in self.group_columns.items())
        return replace(self, bars=bars, group_columns=columns, within={**self.within, name: tuple(outer)})

    def in_panel(self, areas: Iterable[str], period: str) -> "Formula":
        """This formula, for rows that find their neighbours by these columns.

        lag(.) then leaves out the effects of areas and periods, since their lags would only repeat them.
        """
        areas = tuple(areas)

        def is_effect(factor: Factor) -> bool:
            is_whole = factor.name in areas or factor.is_declared_category
            return factor.columns == (period,) or (is_whole and set(factor.columns) <= set(areas))

        terms = tuple(term for term in self.lagged if not (term in self.lags.implied and all(map(is_effect, term))))
        ids = () if period in columns_of(self.factors) else (period,)  # a trend needs the period as a number
        return replace(self, lags=self.lags._replace(terms=terms), panel=_unique([areas, ids]))

    def group_values(self, name: str, rows: pd.DataFrame) -> pd.Series:
        """Each row's label in a group. In the group "a:b" it is the two columns' labels, joined by a colon."""
        if name not in self.group_columns:
            raise unknown("group", name, self.groups)
        return reduce(_cross, [rows[column] for column in self.group_columns[name]]).rename(name)


def columns_of(factors: Iterable[Factor]) -> tuple[str, ...]:
    """The columns that the factors read, each once."""
    return _unique(factor.columns for factor in factors)


def split_summands(tokens: Tokens) -> tuple[Tokens, list[Token], list[Tokens]]:
    """The fixed terms of a right side, and of what is added to them each (terms | group) and each offset's inside."""
    fixed: list[Token] = []
    bars, offsets = [], []
    for sign, summand in operations(tokens, "+", "-"):
        bare = summand[1:] if summand and summand[0].text == "+" else summand
        while len(bare) == 1 and (len(bare[0].inside) == 1 or arguments(bare[0].inside, "offset")):
            bare = bare[0].inside
        if sign != "-" and len(bare) == 1 and len(split(bare[0].inside, *BARS)) > 1:
            bars.append(bare[0])
        elif sign != "-" and len(inside := arguments(bare, "offset") or []) == 1:
            offsets.append(inside[0])
        else:
            fixed += [Token("symbol", sign, spaced=True), *summand] if sign else summand
    return tuple(fixed), bars, offsets


def read_bars(
    brackets: Iterable[Token], read_terms: Callable[[Tokens], tuple[Term, ...]]
) -> tuple[tuple[Bar, ...], dict[str, tuple[str, ...]]]:
    """The bars, and the columns of each of their groups."""
    bars, groups = [], dict[frozenset[str], tuple[str, ...]]()
    for bar in brackets:
        parts = split(bar.inside, *BARS)
        if len(parts) != 2 or not all(parts) or not (terms := read_terms(parts[0])):
            raise InputError(f"{bar.text} needs terms, one bar and a group, as in (1 + size | district).")
        for columns in _nested_groups(parts[1]):
            name = ":".join(groups.setdefault(frozenset(columns), columns))  # b:a is the group a:b
            bars.append(Bar(name, terms, correlated=len(split(bar.inside, "|")) == 2))
    return tuple(bars), {":".join(columns): columns for columns in groups.values()}


def _check_fixed(terms: tuple[Term, ...], response: Factor) -> None:
    if (response,) in terms:
        raise InputError(f"The outcome {response.name!r} is also a term on the right side. Remove it there.")
    if any([factor.name for factor in term] == [INTERCEPT] for term in terms):
        raise InputError(
            f"The name {INTERCEPT!r} is kept for the intercept. In place of 0 + Intercept write 1, "
            "and rename a column of that name."
        )


def _unique(runs: Iterable[Iterable[str]]) -> tuple[str, ...]:
    return tuple(dict.fromkeys(name for run in runs for name in run))


def _nested_groups(tokens: Tokens) -> Iterator[tuple[str, ...]]:
    """The columns of each group that a bar's right side names: a/b is a and a:b."""
    columns: tuple[str, ...] = ()
    while len(tokens) == 1 and tokens[0].inside:
        tokens = tokens[0].inside
    for level in split(tokens, "/"):
        for part in split(level, ":"):
            if len(part) == 2 and part[0].text in ("C", "factor", "as.factor"):
                part = part[1].inside
            if arguments(part, "gr", "mm", "interaction"):
                raise unknown_function(part[0].text, part[1])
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
    if codes_of([*outer_labels, *inner_labels]) is not None:
        coded = (
            f"{label(code_of(a))}:{label(code_of(b))}" for a, b in zip(outer_labels[i], inner_labels[j], strict=True)
        )
        names = pd.Index(list(map(Coded, names, coded)), dtype=object)
    return pd.Series(pd.Categorical.from_codes(codes, names), index=first.index, name=f"{first.name}:{second.name}")
