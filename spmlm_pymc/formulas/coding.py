"""From the values of factors to the columns of a matrix."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from itertools import product
from typing import Any

import formulaic
import numpy as np
import pandas as pd
from formulaic.transforms.contrasts import Contrasts, TreatmentContrasts

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.formula import Term, factors_of
from spmlm_pymc.formulas.transforms import Category, label

INTERCEPT = "Intercept"

# A piece is a product of factors, each with whether it drops a level.
_Pieces = tuple[tuple[tuple[Factor, bool], ...], ...]


@dataclass(frozen=True)
class Levels:
    """The fitted categories of a factor, and the contrasts between them."""

    names: tuple[str, ...]
    contrasts: Contrasts

    @classmethod
    def fit(cls, name: str, category: Category, keep_unused: bool) -> "Levels":
        """The levels in the formula's order, or else the categorical's, or else sorted."""
        values = pd.Categorical(category.values)
        used = values.categories[np.bincount(values.codes + 1, minlength=len(values.categories) + 1)[1:] > 0]
        names = [label(level) for level in (values.categories if keep_unused else used)]
        if isinstance(category.levels, list):
            names = [level for level in map(label, category.levels) if keep_unused or level in names]
        elif category.levels is not None:
            raise InputError(f'In {name!r} the levels must be a list, as in levels=["low", "high"].')
        if len(names := list(dict.fromkeys(names))) < 2:
            raise InputError(f"{name!r} has only one category in these rows ({examples(names)}). Leave it out.")
        contrasts = TreatmentContrasts() if category.contrasts is None else category.contrasts
        if not isinstance(contrasts, Contrasts):
            raise InputError(f'In {name!r} the contrasts must be Treatment("level"), Sum or Helmert.')
        if isinstance(base := getattr(contrasts, "base", None), str) and base not in names:
            raise unknown(f"category of {name!r} called", base, names)
        return cls(tuple(names), contrasts)

    def codes(self, name: str, value: Any) -> Array:
        """Each row's position among the levels."""
        values = pd.Categorical(value.values if isinstance(value, Category) else value)
        given = pd.Index([label(level) for level in values.categories], dtype=object)
        positions = pd.Index(self.names, dtype=object).get_indexer(given)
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
    def fit(
        cls, terms: tuple[Term, ...], values: Mapping[Factor, Array], levels: Mapping[Factor, Levels], n_rows: int
    ) -> "Coding":
        """Lay out the columns so that no category repeats what the terms before it span."""
        pieces = _full_rank_pieces(terms, levels)
        _check_memory(pieces, values, levels, n_rows)

        def names_of(factor: Factor, reduced: bool) -> list[str]:
            if factor in levels:
                return [factor.name + suffix for suffix in levels[factor].suffixes(reduced)]
            if values[factor].ndim == 1:
                return [factor.name]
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
        matrix = np.empty((n_rows, len(self.names)), order="F")
        columns = iter(matrix.T)
        for piece in self.pieces:
            sources = [
                levels[factor].weights(reduced) if factor in levels else np.atleast_2d(values[factor].T)
                for factor, reduced in reversed(piece)
            ]
            for choice, column in zip(product(*sources), columns, strict=False):
                parts = [
                    source[values[factor]] if factor in levels else source
                    for (factor, _), source in zip(reversed(piece), choice, strict=True)
                ]
                column[:] = parts[0] if parts else 1.0
                for part in parts[1:]:
                    column *= part
        return matrix


def _full_rank_pieces(terms: tuple[Term, ...], levels: Mapping[Factor, Levels]) -> _Pieces:
    """Ask formulaic which categories drop a level. That depends only on the kinds of factor, so two rows will do."""
    factors = {f"f{position}": factor for position, factor in enumerate(factors_of(terms))}
    if not any(factor in levels for factor in factors.values()):
        return tuple(tuple((factor, False) for factor in term) for term in terms)
    keys = {factor: key for key, factor in factors.items()}
    sample = {key: pd.Categorical(["a", "b"]) if factor in levels else [0.0, 1.0] for key, factor in factors.items()}
    skeleton = " + ".join(["0", *(":".join(keys[factor] for factor in term) or "1" for term in terms)])
    spec = formulaic.Formula(skeleton).get_model_matrix(pd.DataFrame(sample), context={}, output="numpy").model_spec
    return tuple(
        tuple((factors[part.factor.expr], part.reduced) for part in piece.factors)
        for term in spec.structure
        for piece in term.scoped_terms
    )


def _check_memory(
    pieces: _Pieces, values: Mapping[Factor, Array], levels: Mapping[Factor, Levels], n_rows: int
) -> None:
    def width(factor: Factor, reduced: bool) -> int:
        return len(levels[factor].names) - reduced if factor in levels else math.prod(values[factor].shape[1:])

    n_columns = sum(math.prod(width(*part) for part in piece) for piece in pieces)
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
