"""Estimates for domains: the weighted means of the rows' expected outcomes, as the rows are."""

from numbers import Real

import numpy as np
import pandas as pd

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.route import AS_THEY_ARE, UNSTABLE, Route
from spmlm_pymc.analysis.intervals import note_unstable, statistics
from spmlm_pymc.analysis.prediction.measures import units
from spmlm_pymc.analysis.prediction.new_rows import NEW
from spmlm_pymc.spec import ModelSpec


def aggregate(route: Route, prob: float, above: float | None = None, new: bool = False) -> pd.DataFrame:
    return note_unstable(estimates(route, prob, above, new), "estimates", UNSTABLE)


def estimates(route: Route, prob: float, above: float | None = None, new: bool = False) -> pd.DataFrame:
    """The table of `aggregate`, in which a column and not a note marks the `unstable` means."""
    if above is not None and not (isinstance(above, Real) and np.isfinite(float(above))):
        raise InputError(f"above= takes the number to exceed, not {above!r}.")
    if new:
        require_chance(route.spec, has_weights=bool(route.dependence))
    population, table = route.population, route.summaries({}, [AS_THEY_ARE], prob, above).set_axis(route.index)
    table.insert(4, "size", population.domains.sum(population.sizes).repeat(route.measure.width))
    if new:
        table[NEW] = np.vstack([statistics(batch, prob)[:, 1:4] for batch in route.new_draws()])
        table.loc[(table["size"] == 0).to_numpy(), NEW] = np.nan
    return table


def aggregate_draws(route: Route) -> pd.DataFrame:
    index, done = route.index, 0
    what = f"{route.n_draws:,} draws of {len(index):,} estimates"
    require_memory(8 * route.n_draws * len(index), what, "Use fewer of them, as with draws=500.")
    values = np.empty((len(index), route.n_draws))
    for _, (batch,) in route.draws({}, [AS_THEY_ARE]):
        values[done : done + len(batch)] = batch
        done += len(batch)
    return pd.DataFrame(values.T, pd.RangeIndex(route.n_draws, name="draw"), index, copy=False)


def raw_estimates(route: Route) -> Array:
    """(width, domains) from the fitted outcomes alone. NaN without rows, or where an outcome is suppressed."""
    spec, domains = route.spec, route.population.domains
    fitted = domains._replace(codes=domains.codes[: len(spec.source)][spec.informative])  # type: ignore[arg-type]
    with np.errstate(invalid="ignore"):
        sums = np.array([fitted.sum(one) for one in route.measure.observed(spec.rows.y)])
        return route.per * sums / fitted.sum(units(spec.encoder, spec.rows))


def require_chance(spec: ModelSpec, has_weights: bool) -> None:
    """Refuse a model whose new outcomes cannot be totalled."""
    if "se" in spec.encoder.roles:
        raise InputError(
            "Under se= the chance in an outcome is the error of its measurement, which is no part of the quantity that "
            "is estimated. Leave out new=. For the interval of a new measurement, use predict."
        )
    if spec.dependence.error and not has_weights:
        raise InputError(
            "The errors of neighbours move together, which widens the interval of their total. So new=True needs the "
            "weights among the table's rows. Pass them as error=."
        )
