"""The prior of a penalised spline's coefficients (Lang and Brezger 2004; Wand and Ormerod 2008)."""

from dataclasses import dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.mappers import Splines
from spmlm_pymc.structures.base import Factors, FittedRows, Values, WeightedSum

_GAUSS = 0.5 + np.array([-1, 1]) / np.sqrt(12)  # two points that integrate a quadratic over (0, 1)


@dataclass(frozen=True, eq=False, repr=False)
class Curve(WeightedSum):
    """The bends f of a curve about its straight line, under the penalty θᵀKθ ∝ ∫ h(x)³ f″(x)² dx.

    h is the distance between the knots around x, so the curve bends more freely where the rows are dense. Over the
    fitted rows, f averages zero and has no linear trend, and K is scaled so that its mean prior variance is σ².
    """

    _splines: Splines = None  # type: ignore[assignment]
    _sums: Array = None  # type: ignore[assignment]
    _precision: Array = None  # type: ignore[assignment]

    @property
    def n_effects(self) -> int:
        return self._splines.size

    def with_mapper(self, mapper: Splines) -> Self:
        return replace(self, _splines=mapper)

    def with_design(self, rows: FittedRows) -> Self:
        """With the basis B, the constraints are C = LᵀBᵀB for the coefficients L of the straight lines.

        On their null space K has the eigenvalues of the penalty. Along C it may have any, and it gets half the least of
        those. K is then regular, so rounding cannot make up a high density where σ is tiny.
        """
        gaps, (n, width) = np.diff(self._splines.knots), rows.projector.places.shape
        points = self._splines.knots[:-1, None] + gaps[:, None] * _GAUSS
        root = self._splines.bends(points.ravel()) * np.repeat(gaps**2, 2)[:, None]
        entries = rows.projector.weights.ravel(), rows.projector.places.ravel(), width * np.arange(n + 1)  # type: ignore[union-attr]
        basis, lines = sparse.csr_array(entries, (n, self.n_effects)), self._splines.straight_lines
        gram = (basis.T @ basis).toarray() / n
        sums, free = np.hsplit(np.linalg.qr(gram @ lines, mode="complete")[0], [lines.shape[1]])
        _, singular, turn = np.linalg.svd(root @ free, full_matrices=False)
        modes = free @ turn.T
        spectrum = singular**2 * np.sum(modes * (gram @ modes) / singular**2)
        precision = modes * spectrum @ modes.T + spectrum.min() / 2 * sums @ sums.T
        return replace(self, _sums=sums.T, _precision=precision)

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        return [sparse.csr_array(self._precision)]

    @cached_property
    def constraints(self) -> sparse.csr_array:
        return sparse.csr_array(self._sums)

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        return self._logdet

    @cached_property
    def _logdet(self) -> float:
        return np.log(np.linalg.eigvalsh(self._precision)[len(self._sums) :]).sum()

    @property
    def factors(self) -> Factors:
        return Factors(self)

    def __repr__(self) -> str:
        cycle = self._splines.term.cycle
        return f"Curve(k={self._splines.k}{f', cycle={cycle:g}' if cycle else ''})"
