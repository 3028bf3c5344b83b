"""From the values of factors to the columns of a matrix."""

import math
from collections import Counter
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace
from itertools import accumulate, product
from typing import Any

import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, TreatmentContrasts

from spmlm_pymc._codes import Coded
from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.lags import lag_name
from spmlm_pymc.formulas.margins import Piece, lay_out, parts_of, span_in_r
from spmlm_pymc.formulas.terms import Bar, Term
from spmlm_pymc.formulas.transforms import Category, label
from spmlm_pymc.geography import match_groups

INTERCEPT = "Intercept"

_Pieces = tuple[Piece, ...]


@dataclass(frozen=True)
class Levels:
    """The fitted categories of a factor, and the contrasts between them."""

    names: tuple[str, ...]
    contrasts: Contrasts
    labelled: dict[str, Coded] = field(default_factory=dict)  # by name, the levels that have a code too

    @classmethod
    def fit(cls, name: str, category: Category, keep_unused: bool) -> "Levels":
        """The levels in the formula's order, or else the categorical's, or else sorted."""
        values = pd.Categorical(category.values)
        used = values.categories[np.bincount(values.codes + 1, minlength=len(values.categories) + 1)[1:] > 0]
        names = [label(level) for level in (values.categories if keep_unused else used)]
        labelled = {str(level): level for level in values.categories if isinstance(level, Coded)}
        meant = {label(level.code): name for name, level in labelled.items() if label(level.code) not in labelled}
        if isinstance(category.levels, list):
            listed = (meant.get(level, level) for level in map(label, category.levels))
            names = [level for level in listed if keep_unused or level in names]
        elif category.levels is not None:
            raise InputError(f'In {name!r} the levels must be a list, as in levels=["low", "high"].')
        if len(names := list(dict.fromkeys(names))) < 2:
            raise InputError(f"{name!r} has only one category in these rows ({examples(names)}). Leave it out.")
        contrasts = TreatmentContrasts() if category.contrasts is None else category.contrasts
        if not isinstance(contrasts, Contrasts):
            raise InputError(f'In {name!r} the contrasts must be Treatment("level"), Sum or Helmert.')
        if isinstance(base := getattr(contrasts, "base", None), str) and base not in names:
            if meant.get(base) not in names:
                raise unknown(f"category of {name!r} called", base, names)
            contrasts = replace(contrasts, base=meant[base])
        return cls(tuple(names), contrasts, labelled)

    def codes(self, name: str, value: Any) -> Array:
        """Each row's position among the levels."""
        values = pd.Categorical(value.values if isinstance(value, Category) else value)
        given = pd.Index([label(level) for level in values.categories], dtype=object)
        positions = pd.Index(self.names, dtype=object).get_indexer(given)
        used = np.bincount(values.codes + 1, minlength=len(given) + 1)[1:] > 0
        if (positions[used] < 0).any():
            fitted = [self.labelled.get(level, level) for level in self.names]
            positions[used] = match_groups(values.categories[used].tolist(), fitted, name)
        codes = np.append(positions, -1).astype(np.int32)[values.codes]
        if (unseen := codes < 0).any():
            raise InputError(
                f"{unseen.sum():,} of {len(codes):,} rows have a category of {name!r} that the model does not know "
                f"({examples(values[unseen].unique())}). It knows {examples(self.names, 12)}. "
                "Recode those rows or leave them out."
            )
        return codes

    def suffixes(self, reduced: bool) -> list[str]:
        """What follows the factor's name in the name of each column, as "[T.flat]" does."""
        levels = list(self.names)
        template = self.contrasts.get_factor_format(levels, reduced)
        return [template.format(name="", field=f) for f in self.contrasts.get_coding_column_names(levels, reduced)]

    def weights(self, reduced: bool) -> Array:
        """Each level's value in each column: (columns, levels)."""
        return np.asarray(self.contrasts.get_coding_matrix(list(self.names), reduced), dtype=np.float64).T


@dataclass(frozen=True)
class Coding:
    """The columns of some terms."""

    names: tuple[str, ...]
    pieces: _Pieces

    @classmethod
    def of(cls, pieces: _Pieces, values: Mapping[Factor, Array], levels: Mapping[Factor, Levels]) -> "Coding":
        """The pieces with the names of their columns."""
        _check_memory(pieces, values, levels, max(map(len, values.values()), default=0))

        def names_of(factor: Factor, full: bool) -> list[str]:
            if factor in levels:
                return [factor.name + suffix for suffix in levels[factor].suffixes(not full)]
            if values[factor].ndim == 1:
                return [f"{factor.name}[{flag}]" for flag in (False, True)] if full else [factor.name]
            return [f"{factor.name}[{column + 1}]" for column in range(values[factor].shape[1])]

        # As in R, the first factor of an interaction varies fastest.
        names = [
            ":".join(reversed(parts)) if piece else INTERCEPT
            for piece in pieces
            for parts in product(*(names_of(*part) for part in reversed(piece)))
        ]
        if names.count(INTERCEPT) > (() in pieces):
            raise InputError(f"The name {INTERCEPT!r} is kept for the intercept. Rename that column.")
        return cls(tuple(names), pieces)

    def matrix(self, values: Mapping[Factor, Array], levels: Mapping[Factor, Levels], n_rows: int) -> Array:
        """The (rows, columns) matrix, filled a column at a time and so in Fortran order."""
        _check_memory(self.pieces, values, levels, n_rows)

        def source_of(factor: Factor, full: bool) -> Array:
            if factor in levels:
                return levels[factor].weights(not full)
            return _both_values(factor, values[factor]) if full else np.atleast_2d(values[factor].T)

        matrix = np.empty((n_rows, len(self.names)), order="F")
        columns = iter(matrix.T)
        for piece in self.pieces:
            sources = [source_of(*part) for part in reversed(piece)]
            for choice, column in zip(product(*sources), columns, strict=False):
                parts = [
                    source[values[factor]] if factor in levels else source
                    for (factor, _), source in zip(reversed(piece), choice, strict=True)
                ]
                column[:] = parts[0] if parts else 1.0
                for part in parts[1:]:
                    column *= part
        return matrix


@dataclass(frozen=True)
class Plan:
    """A formula's columns: the fixed ones, each group's with their correlated blocks, and the levels in use."""

    fixed: Coding
    random: dict[str, Coding]
    blocks: dict[str, tuple[tuple[int, ...], ...]]
    levels: dict[Factor, tuple[str, ...]]
    n_lagged: int = 0  # the last fixed columns, which W is still to multiply

    @classmethod
    def fit(
        cls,
        terms: tuple[Term, ...],
        bars: Sequence[Bar],
        values: Mapping[Factor, Array],
        levels: Mapping[Factor, Levels],
        like_r: bool,
        nested: tuple[Term, ...] | None = None,
        lagged: tuple[Term, ...] = (),
    ) -> "Plan":
        """Lay out columns so that none repeats what earlier terms span. The arguments are as in a `Formula`."""
        booleans = {factor for factor, value in values.items() if value.dtype == bool and value.ndim == 1}
        if nested and span_in_r(nested, {*levels, *booleans}) == span_in_r(terms, {*levels, *booleans}):
            terms = nested

        def codings(*sides: tuple[tuple[Term, ...], bool]) -> list[Coding]:
            return [Coding.of(pieces, values, levels) for pieces in lay_out(sides, set(levels), booleans, like_r)]

        (fixed,), random, blocks = codings((terms, True)), {}, {}
        for group in dict.fromkeys(bar.group for bar in bars):
            own = sorted((bar for bar in bars if bar.group == group), key=lambda bar: () not in bar.terms)
            each = codings(*((bar.terms, bar.correlated) for bar in own))
            random[group] = _join(group, each)
            sizes = [
                size
                for bar, coding in zip(own, each, strict=True)
                for size in ([len(coding.names)] if bar.correlated else [1] * len(coding.names))
            ]
            blocks[group] = tuple(tuple(range(end - n, end)) for n, end in zip(sizes, accumulate(sizes), strict=True))
        # The lag of a constant is that constant, so the lagged terms are coded as if beside an intercept.
        (lags,) = codings((((), *lagged), True))
        fixed = Coding((*fixed.names, *map(lag_name, lags.names[1:])), fixed.pieces + lags.pieces[1:])
        names = {factor: known.names for factor, known in levels.items()}
        return cls(fixed, random, blocks, names, len(lags.names) - 1)


def _join(group: str, codings: list[Coding]) -> Coding:
    """The columns of all the bars of one group."""
    counts = Counter(part for coding in codings for part in parts_of(coding.pieces))
    if repeated := [":".join(sorted(f.name for f in part)) or INTERCEPT for part, n in counts.items() if n > 1]:
        remedy = "Keep one."
        if spanning := [f.name for coding in codings for piece in coding.pieces for f, full in piece if full]:
            remedy = (
                f"A column for each category of {spanning[0]!r} adds up to that. Put the terms in one bracket, as in "
                f"(1 + {spanning[0]} | {group}), or write (1 | {group}) + (1 | {group}:{spanning[0]})."
            )
        elif INTERCEPT in repeated:
            remedy = f"(x | {group}) has an intercept too: write (0 + x | {group})."
        raise InputError(f"The group {group!r} has {examples(sorted(repeated))} more than once. {remedy}")
    names, pieces = zip(*((coding.names, coding.pieces) for coding in codings), strict=True)
    return Coding(sum(names, ()), sum(pieces, ()))


def _both_values(factor: Factor, flags: Array) -> Array:
    """A boolean's columns for False and for True. New rows may hold 0 and 1."""
    if len(others := flags[(flags != 0) & (flags != 1)]):
        raise InputError(
            f"{factor.name!r} was True or False when the model was fitted, and now holds "
            f"{examples(pd.unique(others))}. Convert it to booleans."
        )
    return np.stack([flags == 0, flags == 1])


def widths(pieces: _Pieces, values: Mapping[Factor, Array], levels: Mapping[Factor, Levels]) -> list[int]:
    """The number of columns of each piece."""

    def width(factor: Factor, full: bool) -> int:
        return full + (len(levels[factor].names) - 1 if factor in levels else math.prod(values[factor].shape[1:]))

    return [math.prod(width(*part) for part in piece) for piece in pieces]


def _check_memory(
    pieces: _Pieces, values: Mapping[Factor, Array], levels: Mapping[Factor, Levels], n_rows: int
) -> None:
    n_columns = sum(widths(pieces, values, levels))
    counts = {factor: len(levels[factor].names) for piece in pieces for factor, _ in piece if factor in levels}
    remedy = "Use fewer terms or rows."
    if counts:
        largest = max(counts, key=counts.__getitem__)
        remedy = (
            f"{largest.name!r} has {counts[largest]:,} categories. "
            f"If it is an id, make it a group instead: (1 | {largest.columns[0]})."
        )
    # The contrasts take (levels, levels), and a copy.
    n_cells = n_rows * n_columns + 2 * max(counts.values(), default=0) ** 2
    require_memory(8 * n_cells, f"A matrix of {n_rows:,} rows and {n_columns:,} columns", remedy)
