"""Leaving out rows whose innovations each need their own treatment: under sigma=, missing outcomes, or Student's t."""

from functools import cached_property, lru_cache
from typing import TypeAlias

import numpy as np
import xarray as xr
from scipy import sparse

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.loo.directions import Directions
from spmlm_pymc.analysis.criteria.loo.outcomes import Outcome
from spmlm_pymc.analysis.criteria.loo.quadrature import Quadratic
from spmlm_pymc.analysis.linear import Parameters
from spmlm_pymc.analysis.precision import Unknowns, fitted_innovations
from spmlm_pymc.linalg import BatchedCholesky, Entries, Polynomial
from spmlm_pymc.spec import ModelSpec, own_at

_ROUNDING = 1e-9  # a smaller move of η along a direction is none
_CACHED = 16

_Shared: TypeAlias = tuple[tuple[int, ...], Array]  # the numbers of some shared directions, and their coefficients


class HeavyTailed(Outcome):
    """Student's t under a lag, errors or sigma=. Nothing is integrated out, and a high Pareto k marks the cost."""

    def integrated(self, rows: Array, wide: bool) -> None:
        return None

    def _plain(self, rows: Array, some: Parameters) -> Array:
        if self.spec.dependence:
            raise InputError(
                f'Under family="{self.family.name}" with lag= or error=, the density of many rows given the '
                "others has no closed form. Leave out leave_out=, to compare by single rows."
            )
        data = self.spec.rows
        own = own_at(some.own, data.Z[rows])
        return self.family.log_density(data.y[rows, None], self.eta(some, rows), np.ones(1), own).sum(axis=0)


class Unequal(Outcome):
    """Normal innovations ε = Ty − Bη, each with its own precision.

    The unknowns are the changes δ of the outcomes that are left out, those of the missing outcomes next to them, and
    the steps t along the directions. The joint log-density is quadratic in them. The density of the outcomes is its
    integral without δ, divided by its integral with δ.
    """

    def __init__(self, spec: ModelSpec, posterior: xr.Dataset) -> None:
        super().__init__(spec, posterior)
        self.innovations, self._spill = fitted_innovations(spec), lru_cache(_CACHED)(self._spill_along)

    def plain(self, rows: Array) -> Array:
        return self._integrated(rows, Directions(np.arange(0), np.zeros((0, 0))), False)

    def integrated(self, rows: Array, wide: bool) -> Array | None:
        found = super().integrated(rows, wide)
        return self.plain(rows) if found is None and len(self.spec.dependence.missing) else found

    def _integrated(self, rows: Array, directions: Directions, wide: bool) -> Array:
        n, p, outcomes = len(rows), directions.size, self._with_missing(self.spec.dependence.observed[rows])
        moves, far = self._moves(outcomes, directions)
        unknowns, size = Unknowns(moves, self.spec.linked.Z), len(outcomes) + p

        # Each entry of the curvature in t, and each slope in the border, is a matrix of its own.
        i, j = np.tril_indices(p)
        places = np.append(len(outcomes) + i, np.full(size, size)), np.append(len(outcomes) + j, np.arange(size))
        single = Entries(*places, np.ones(len(places[0])), unknowns.gram.n_weights + np.arange(len(places[0])))
        whole = Entries.join([unknowns.gram.entries, single])
        rest = Entries(*(part[whole.columns >= n] for part in whole))
        both = BatchedCholesky(whole, size, n_dense=p)
        kept = rest._replace(rows=rest.rows - n, columns=rest.columns - n)
        without = BatchedCholesky(kept, size - n, n_dense=p) if size > n else None

        def at(draws: slice) -> Array:
            some = self.parameters[draws]
            slopes, curvature = unknowns.slopes(some, self.innovations), np.empty((0, len(some)))
            if p:
                others = self.prior.along(directions, draws)
                if far is not None:
                    others = others.plus(self._far(*far, unknowns.rows, draws))
                slopes[-p:] += others.slope
                curvature = others.curvature[i, j]
            weights = np.hstack([unknowns.weights(some), curvature.T, slopes.T])
            twice = [one.logdet + one.residual for one in (x.solve(weights) for x in (both, without) if x is not None)]
            return (twice[0] - sum(twice[1:]) - n * np.log(2 * np.pi)) / 2

        return np.concatenate([at(draws) for draws in self._slices(len(unknowns.rows), p)])

    def _with_missing(self, rows: Array) -> Array:
        """These linked rows, and then the rows without an outcome that share an innovation with them."""
        if not len(missing := self.spec.dependence.missing):
            return rows
        return np.append(rows, np.intersect1d((self._pattern[rows] @ self._pattern.T).indices, missing))

    def _moves(self, outcomes: Array, directions: Directions) -> tuple[Polynomial, _Shared | None]:
        """[T, −BZ] in the rows that the outcomes and the moved elements touch.

        If the shared directions move further rows, their numbers and coefficients are returned too.
        """
        n_rows, (elements, shared), p = self.spec.dependence.size, directions, directions.size
        to_start = sparse.eye_array(len(outcomes), len(outcomes) + p, format="csr")
        of_outcomes = self._transposed[outcomes].T @ to_start
        if not p:
            return of_outcomes, None
        to_end = sparse.eye_array(p, len(outcomes) + p, k=len(outcomes), format="csr")
        moves = of_outcomes + self._by_element[elements].T @ -to_end[: len(elements)]
        used = np.flatnonzero(shared.any(axis=1))
        spill = self._spill(tuple(used))[0] @ shared[used] if len(used) else None
        if spill is None or np.abs(spill.terms[0, 0]).max() < _ROUNDING:
            return moves, None
        near = np.flatnonzero(sum(np.diff(term.indptr) for term in moves.terms.values()))
        picks = sparse.csr_array((np.ones(len(near)), (near, np.arange(len(near)))), (n_rows, len(near)))
        moves += spill.map(lambda term: picks @ sparse.csr_array(term[near]) @ -to_end)
        return moves, (tuple(used), shared[used])

    def _far(self, used: tuple[int, ...], shared: Array, near: Array, draws: slice) -> Quadratic:
        """The log-likelihood along the directions of all rows but the near ones."""
        spill, whole = self._spill(used)
        inside = self._along(spill @ shared, near, self.parameters[draws])
        curvature = np.einsum("gp,ghs,hq->pqs", shared, whole.curvature[:, :, draws], shared, optimize=True)
        return Quadratic(shared.T @ whole.slope[:, draws] - inside.slope, curvature - inside.curvature)

    def _spill_along(self, used: tuple[int, ...]) -> tuple[Polynomial, Quadratic]:
        """How some of the shared directions move Bη, and the log-likelihood of all rows along them."""
        field, rows = self.space.field, self.spec.linked
        columns = self.space.shared[:, list(used)].toarray()
        moves = self._effects @ columns[: field.n_latent] + (rows.X - field.centre[:-2]) @ columns[field.spans["beta"]]
        spill, n_draws = self.spec.dependence.B @ moves, len(self.parameters)
        total = Quadratic(np.zeros((len(used), n_draws)), np.zeros((len(used), len(used), n_draws)))
        moved = np.flatnonzero(sum(np.abs(term).max(axis=1) for term in spill.terms.values()) >= _ROUNDING / 100)
        for start in range(0, len(moved), 256):
            total = total.plus(self._along(spill, moved[start : start + 256], self.parameters))
        return spill, total

    def _along(self, moves: Polynomial, rows: Array, some: Parameters) -> Quadratic:
        """The slope and the curvature of some rows' log-likelihood, along directions that move Bη by `moves`."""
        errors = self.innovations(some, rows)
        precisions = np.broadcast_to(1 / own_at(some.own, self.spec.linked.Z[rows])["sigma2_e"], errors.shape)
        terms = list(zip(moves[rows].terms.values(), moves.monomials(some.rho, some.rho_e), strict=True))
        slope = sum(z.T @ (precisions * errors) * weight for z, weight in terms)
        pairs = ((a[:, :, None] * b[:, None], v * w) for a, v in terms for b, w in terms)
        squares = (np.tensordot(products, precisions, (0, 0)) * weight for products, weight in pairs)
        return Quadratic(slope, sum(squares))  # type: ignore[arg-type]

    @cached_property
    def _transposed(self) -> Polynomial:
        return self.spec.dependence.T.T

    @cached_property
    def _pattern(self) -> sparse.csr_array:
        return sparse.csr_array(sum(map(abs, self._transposed.terms.values())))

    @cached_property
    def _effects(self) -> sparse.csr_array:
        return self.space.field.effects(self.spec.linked)

    @cached_property
    def _by_element(self) -> Polynomial:
        return (self.spec.dependence.B @ self._effects).T
