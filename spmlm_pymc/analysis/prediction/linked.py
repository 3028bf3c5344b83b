"""The residuals of rows that depend on their neighbours, with or without the fitted outcomes."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property
from typing import TypeAlias

import numpy as np
from scipy import sparse

from spmlm_pymc._limits import require_memory
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters, in_threads, over_chunks
from spmlm_pymc.analysis.precision import Unknowns, blocks_of, innovations, log_variances, typical_inflation
from spmlm_pymc.analysis.prediction.predictor import Predictor
from spmlm_pymc.analysis.prediction.scenarios import Scenarios
from spmlm_pymc.analysis.prediction.spillover import spill_over
from spmlm_pymc.linalg import Polynomial
from spmlm_pymc.spec import SPREAD

# From the places of some rows in a table to the (rows, S) variances of their normal outcomes about their means.
Variances: TypeAlias = Callable[[Array], Array]


def row_variances(scenarios: Scenarios) -> Variances:
    """A row whose neighbours are unknown has its own σe², raised as that of the fitted rows is on average."""
    dependence, parameters = scenarios.dependence, scenarios.parameters
    linked = _variances(dependence.T, scenarios.spread, parameters) if dependence else None
    n_linked, fitted = dependence.size if linked else 0, scenarios.spec.dependence
    inflation = typical_inflation(fitted, parameters) if fitted and n_linked < len(scenarios) else 1.0

    def at(places: Array) -> Array:
        found = np.ones((len(places), 1)) * scenarios.own(places)["sigma2_e"] * inflation
        if linked:
            found[places < n_linked] = linked(places[places < n_linked])
        return found

    return at


def _variances(moves: Polynomial, Z: Array, parameters: Parameters) -> Variances:
    """The diagonal of (PᵀΩP)⁻¹. Where all rows share σe², it is interpolated in ρ and ρₑ."""
    if SPREAD in parameters.own:
        _room(2, moves.terms[0, 0].shape[1], len(parameters))
        return Unknowns(moves, Z).variances(parameters).__getitem__
    logs, shares = log_variances(moves.T @ moves, parameters)
    return lambda places: np.exp(logs[places] @ shares) * parameters.own["sigma2_e"]


def linked_residuals(scenarios: Scenarios, seed: int) -> Array:
    """(rows, S) draws of A⁻¹B⁻¹ε, the difference between a new outcome and its mean."""
    parameters, dependence, n_rows = scenarios.parameters, scenarios.dependence, len(scenarios)
    residuals, _ = _room(1, n_rows, len(parameters))[0], scenarios.spread

    def fill(chunk: slice) -> None:
        rng, zeros = np.random.default_rng([seed, 1, chunk.start]), np.zeros_like(residuals[chunk])
        residuals[chunk] = scenarios.spec.family.draw(rng, zeros, np.ones(1), scenarios.own(chunk))

    list(over_chunks(fill, n_rows, len(parameters)))
    if dependence.size < n_rows:
        residuals[dependence.size :] *= np.sqrt(typical_inflation(scenarios.spec.dependence, parameters))
    for weights, rho in dependence.filters(parameters.rho, parameters.rho_e):
        spill_over(weights, rho, residuals[None, : dependence.size])
    return residuals


@dataclass(frozen=True, eq=False)
class Conditional:
    """New rows, given the fitted outcomes y.

    The new outcomes z move the innovations by Pz, where P holds their columns of T. So with ε₀ the innovations at
    z = 0, and Ω their precisions, z given y is N(−(PᵀΩP)⁻¹PᵀΩε₀, (PᵀΩP)⁻¹).
    """

    scenarios: Scenarios  # whose dependence is among the fitted rows and then the new ones

    def draws(self, seed: int) -> tuple[Predictor, Array]:
        """The new rows' means, and (rows, S) residuals about those."""
        scenarios, parameters = self.scenarios, self.scenarios.parameters
        if not scenarios.spec.is_gaussian:  # The new rows are then the model's own, which the sampler drew.
            return Predictor.stored(parameters.missing.T, parameters), np.zeros_like(parameters.missing.T)
        y = np.append(scenarios.spec.rows.y, np.zeros(len(scenarios)))
        means, residuals = _room(2, len(scenarios), len(parameters))
        errors, unknowns = innovations(scenarios.dependence, y, self._linear), Unknowns(self._moves, self._spread)
        cholesky = unknowns.cholesky

        def fill(block: slice) -> None:
            weights = unknowns.weights(parameters[block])
            residuals[:, block] = cholesky.solve(weights, np.random.default_rng([seed, 2, block.start])).x.T
            means[:, block] = cholesky.divide(weights, unknowns.slopes(parameters[block], errors).T).T

        list(in_threads(fill, blocks_of(parameters)))
        return Predictor.stored(means, parameters), residuals

    def variances(self) -> Variances:
        return _variances(self._moves, self._spread, self.scenarios.parameters)

    @cached_property
    def _spread(self) -> Array:
        return np.vstack([self.scenarios.spec.rows.Z, self.scenarios.spread])

    @property
    def _moves(self) -> Polynomial:
        dependence = self.scenarios.dependence
        return dependence.B @ dependence.A[:, len(self.scenarios.spec.rows) :]

    @property
    def _linear(self) -> Linear:
        """The design of the fitted rows and then the new ones, with their columns of lag() under the new weights."""
        scenarios, spec = self.scenarios, self.scenarios.spec
        old = Linear.of(replace(spec.rows, X=spec.encoder.encode(spec.table, projectors={}).X), scenarios.sizes)
        new = scenarios.linear(np.arange(len(scenarios)))
        deltas = [sparse.vstack(pair, format="csr") for pair in zip(old.deltas, new.deltas, strict=True)]
        X = spec.encoder.with_lags(np.vstack([old.X, new.X]), scenarios.weights)
        return Linear(X, deltas, np.append(old.offset, new.offset))


def _room(count: int, n_rows: int, n_draws: int) -> Array:
    what = f"Predicting {n_rows:,} linked rows under {n_draws:,} draws"
    require_memory(n_rows * (8 * count * n_draws + 20_000), what, "Use fewer of them, as with draws=500.")
    return np.empty((count, n_rows, n_draws))
