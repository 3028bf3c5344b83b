"""Algebra on P×P matrices, spelled out entry by entry.

A matrix is a list of rows, and an entry is any NumPy or PyTensor value. So one call serves a whole batch, a bad matrix
gives NaN instead of an exception, and a PyTensor graph has only elementwise operations.
"""

from collections.abc import Sequence
from types import ModuleType
from typing import TypeAlias

from spmlm_pymc._types import Tensor

Matrix: TypeAlias = list[list[Tensor]]


def dot(left: Sequence[Tensor], right: Sequence[Tensor]) -> Tensor:
    """Over as many elements as the shorter has."""
    products = [a * b for a, b in zip(left, right, strict=False)]
    return sum(products[1:], products[0]) if products else 0.0


def cholesky(matrix: Matrix, xp: ModuleType) -> Matrix:
    """The lower factor, whose row p has p + 1 entries. Only the lower triangle is read."""
    factor: Matrix = []
    for p, row in enumerate(matrix):
        new: list[Tensor] = []
        for q in range(p):
            new.append((row[q] - dot(new, factor[q])) / factor[q][q])
        factor.append([*new, xp.sqrt(row[p] - dot(new, new))])
    return factor


def solve(factor: Matrix, vector: Sequence[Tensor]) -> list[Tensor]:
    """L⁻¹v."""
    x: list[Tensor] = []
    for row, value in zip(factor, vector, strict=True):
        x.append((value - dot(x, row)) / row[-1])
    return x


def solve_transposed(factor: Matrix, vector: Sequence[Tensor]) -> list[Tensor]:
    """L⁻ᵀv."""
    x: list[Tensor] = []
    for p in reversed(range(len(factor))):
        x.insert(0, (vector[p] - dot(x, [row[p] for row in factor[p + 1 :]])) / factor[p][p])
    return x


def times(matrix: Matrix, vector: Sequence[Tensor]) -> list[Tensor]:
    return [dot(row, vector) for row in matrix]


def transposed_times(factor: Matrix, vector: Sequence[Tensor]) -> list[Tensor]:
    """Lᵀv."""
    return [dot([row[p] for row in factor[p:]], vector[p:]) for p in range(len(factor))]


def outer(factor: Matrix) -> Matrix:
    """LLᵀ."""
    return [times(factor, row) for row in factor]


def inverse(factor: Matrix) -> Matrix:
    """(LLᵀ)⁻¹."""
    size = range(len(factor))
    return outer([solve(factor, [float(p == q) for q in size]) for p in size])


def half_logdet(factor: Matrix, xp: ModuleType) -> Tensor:
    """log|L|."""
    return sum(xp.log(row[-1]) for row in factor)
