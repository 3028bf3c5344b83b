"""The expected outcome for one unit of each of a population's rows, under every draw."""

from collections.abc import Callable
from dataclasses import replace
from typing import TypeAlias

import numpy as np
import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters, over_chunks
from spmlm_pymc.analysis.linked import Linked, Neighbours
from spmlm_pymc.analysis.measures import Measure, has_exposure
from spmlm_pymc.analysis.population import Population
from spmlm_pymc.analysis.precision import RowPrecision
from spmlm_pymc.analysis.spillover import spill_over
from spmlm_pymc.analysis.unseen import with_new_levels

# From the places of some rows to a function that gives a chunk of them as (categories or 1, rows, S).
Expected: TypeAlias = Callable[[Array], Callable[[slice], Array]]


def expected_outcomes(
    population: Population, measure: Measure, posterior: xr.Dataset, neighbours: Neighbours, seed: int
) -> Expected:
    spec, table, encoder = population.spec, population.table, population.encoder
    parameters, sizes, codes = with_new_levels(spec, posterior, table, np.random.default_rng(seed))

    def independent(places: Array) -> Callable[[slice], Array]:
        rows = encoder.encode(table.iloc[places], codes={name: one[places] for name, one in codes.items()})
        eta = Linear.of(replace(rows, offset=np.zeros(len(rows))) if has_exposure(encoder) else rows, sizes)
        return lambda chunk: measure(eta(parameters, chunk), parameters.own)

    if not (neighbours.weights(spec) if population.whole is not None else spec.lag or spec.encoder.design.n_lagged):
        if population.whole is None and (neighbours.lag is not None or neighbours.error is not None):
            raise InputError(
                "The fitted rows keep the model's own weights. Leave out lag= and error=, or pass a table."
            )
        if not (spec.error and measure.undo):
            return independent
    return _linked(population, measure, neighbours, parameters, sizes, codes)


def _linked(
    population: Population,
    measure: Measure,
    neighbours: Neighbours,
    parameters: Parameters,
    sizes: dict[str, int],
    codes: dict[str, Array],
) -> Expected:
    """A lag spreads each row's mean to its neighbours. It and spatial errors give each row a variance of its own."""
    spec, table, fitted = population.spec, population.table, RowPrecision.of(population.spec)
    if population.whole is not None:
        linked = Linked.of(spec, neighbours, population.whole, table, np.ones(len(table), dtype=bool), codes)
        rows, precision = linked.rows, linked.precision
    else:
        rows, precision = spec.rows if len(table) == fitted.size else spec.encoder.encode(table, codes=codes), fitted
    n_rows, n_draws, eta = len(rows), len(parameters), Linear.of(rows, sizes)
    what = f"Averaging {n_rows:,} linked rows under {n_draws:,} draws"
    require_memory(n_rows * (8 * n_draws + 20_000), what, "Use fewer of them, as with draws=500.")
    means = np.empty((1, n_rows, n_draws))

    def fill(chunk: slice) -> None:
        means[0, chunk] = eta(parameters, chunk)

    list(over_chunks(fill, n_rows, n_draws))
    if "rho" in precision.links:
        spill_over(precision.links["rho"], parameters.rho, means)
    if measure.undo is None:
        return lambda places: lambda chunk: means[:, places[chunk]]

    # A row whose neighbours are unknown gets the mean variance of the fitted rows.
    known, shares = (precision if precision.links else fitted).log_inflation(parameters)
    logs = np.tile(np.log(np.exp(known).mean(axis=0)), (n_rows, 1))
    if precision.links:
        logs[: len(known)] = known
    return lambda places: (
        lambda chunk: measure(means[0, places[chunk]], parameters.own, np.exp(logs[places[chunk]] @ shares))
    )
