"""What the model has left unexplained, and whether its columns can be told apart."""

import threading
from collections.abc import Iterator
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters
from spmlm_pymc.analysis.posterior import effect_draws, find_term
from spmlm_pymc.analysis.precision import fitted_innovations
from spmlm_pymc.geography import Weights, row_weights
from spmlm_pymc.geography.matrices import to_graph
from spmlm_pymc.geography.origin import Origin
from spmlm_pymc.geography.rows import id_column_of, keyed
from spmlm_pymc.spec import Group, ModelSpec, own_at
from spmlm_pymc.spec.scales import inverse_gram

RESIDUALS = "residuals"
_GLOBAL_SEED = threading.Lock()

# A label, and values with the weights among them.
Field = tuple[str, Array, sparse.csr_array]


def residuals(spec: ModelSpec, posterior: xr.Dataset, pearson: bool | None = None) -> pd.Series:
    """At the posterior means. By default Pearson's where the variance differs from row to row."""
    rows, family, mean = spec.rows, spec.family, Parameters.of(spec, posterior).mean()
    at = Linear.of(rows, spec.sizes)(mean), rows.trials[:, None], own_at(mean.own, rows.Z)
    if spec.dependence:
        values = fitted_innovations(spec)(mean, spec.dependence.observed)[:, 0]
    else:
        values = (family.completed(rows.y[:, None], *at) - family.mean(*at))[:, 0]
    if (family.discrete or "se" in spec.encoder.roles or spec.encoder.spread) if pearson is None else pearson:
        sd = np.sqrt(family.variance(*at))[:, 0]
        values = np.divide(values, sd, out=np.zeros(len(rows)), where=sd > 0)  # a row may have no trials
    return pd.Series(values, rows.index, name="residual")


def vif(spec: ModelSpec) -> pd.Series:
    """From the cross-products, so partitioned data has them too."""
    products, first = spec.products, int(spec.encoder.has_intercept)
    columns, names = slice(first, len(spec.coefficients)), spec.coefficients[first:]
    gram = products.dense[columns, columns]  # about the means, if there is an intercept
    factors = np.diag(gram) * np.diag(inverse_gram(gram, products.centre[columns], products.n, names))
    return pd.Series(factors, pd.Index(names, name="coefficient"), name="vif")


def moran(
    spec: ModelSpec,
    posterior: xr.Dataset,
    term: str | None,
    group: str | None,
    weights: Weights | None,
    permutations: int,
    seed: int,
) -> pd.DataFrame:
    if not isinstance(permutations, Integral) or permutations < 1:
        raise InputError(f"permutations must be a whole number of at least 1, not {permutations!r}.")
    groups = list(spec.groups) if group is None else [spec.group(group)]
    if term is None:
        fields = [field for one in groups for field in _effects(spec, posterior, one, one.terms)]
        if spec.in_memory or weights is not None:
            fields += _residuals(spec, posterior, groups, weights)
    elif term == RESIDUALS and not any(term in one.terms for one in groups):
        fields = list(_residuals(spec, posterior, groups, weights))
    elif weights is not None:
        raise InputError(
            'weights= links rows, and effects use their areas\' map. Leave it out, or ask for "residuals".'
        )
    else:
        holder, term = find_term(spec, term, group)
        fields = list(_effects(spec, posterior, holder, (term,)))
    if not fields:
        raise InputError(
            "Moran's I needs to know which areas or rows are neighbours. "
            "Give the model its areas, as in mlm(formula, data, areas), or pass weights= among the rows."
        )
    table = [_test(values, links, permutations, seed) for _, values, links in fields]
    return pd.DataFrame(table, pd.Index([field[0] for field in fields], name="of"), ["I", "expected", "p_value"])


def _among_effects(group: Group) -> sparse.csr_array | None:
    """The weights of the group's map. Areas over time are neighbours within each period."""
    if (panel := group.panel) and panel.areas is not None:
        return sparse.kron(panel.areas.network.weights, sparse.eye_array(len(panel.periods)), "csr")
    return None if group.areas is None else group.areas.network.weights


def _effects(spec: ModelSpec, posterior: xr.Dataset, group: Group, terms: tuple[str, ...]) -> Iterator[Field]:
    if (links := _among_effects(group)) is not None:
        for term in terms:
            means = effect_draws(spec, posterior, group, term).mean(axis=0)
            yield f"{group.variable('theta')}[{term}]", means, links


def _residuals(spec: ModelSpec, posterior: xr.Dataset, groups: list[Group], weights: Weights | None) -> Iterator[Field]:
    values = residuals(spec, posterior).to_numpy()
    if weights is not None:
        yield RESIDUALS, values, _among_fitted_rows(spec, weights)
    elif spec.dependence:
        yield RESIDUALS, values, spec.dependence.among(spec.dependence.observed).of_covariates.matrix
    else:
        for group in groups:
            if (links := _among_effects(group)) is not None:
                counts = spec.products.counts[group.name]
                filled = np.flatnonzero(counts)
                means = np.bincount(spec.rows.projectors[group.name].codes, values)[filled] / counts[filled]
                yield f"{RESIDUALS}[{group.name}]", means, links[filled][:, filled]


def _among_fitted_rows(spec: ModelSpec, weights: Weights) -> sparse.csr_array:
    table, source = spec.table, keyed(weights)[1]
    keys = pd.Index([]) if source is None else source.keys
    name = keys.name
    dropped = name is not None and name not in table.index.names and id_column_of(weights, table) is None
    if dropped and (ids := _remembered_ids(spec, keys)) is not None:
        table, dropped = table.assign(**{str(name): ids}), False
    try:
        links = row_weights(weights, table, glimpse=spec.glimpse)
    except InputError as error:
        if not dropped:
            raise
        raise InputError(
            f"The weights know their rows by {name!r}. A fit keeps only its table's index and the columns that the "
            f"model reads, and that is neither. Fit the model to data.set_index({name!r}), or pass a matrix in the "
            "order of the fitted rows."
        ) from error
    if not links.nnz:
        raise InputError("No row has a neighbour in weights=. Widen the kernel's threshold.")
    return links


def _remembered_ids(spec: ModelSpec, keys: pd.Index) -> pd.Index | None:
    """Each fitted row's key, from a column that the model does not read. The glimpse of a small table holds it all."""
    glimpse = spec.glimpse
    if glimpse is None or keys.name not in glimpse.marks or not glimpse.keys.is_unique:
        return None
    marks = pd.Index(Origin.of(pd.DataFrame(index=keys)).marks.get(keys.name, []))
    rows = glimpse.keys.get_indexer(spec.table.index)
    if (rows < 0).any() or not spec.table.index.is_unique or not marks.is_unique:
        return None
    found = marks.get_indexer(glimpse.marks[keys.name][rows])
    return keys[found] if (found >= 0).all() else None


def _test(values: Array, links: sparse.csr_array, permutations: int, seed: int) -> tuple[float, float, float]:
    from esda import Moran

    if not links.nnz or values.min() == values.max():
        return np.nan, np.nan, np.nan
    graph = to_graph(links, pd.RangeIndex(len(values)))
    # esda draws from NumPy's global generator, so that is seeded, and then put back as it was.
    with _GLOBAL_SEED, np.errstate(divide="ignore", invalid="ignore"):
        before = np.random.get_state()  # noqa: NPY002
        try:
            np.random.seed(np.random.SeedSequence(seed).generate_state(4))  # noqa: NPY002
            found = Moran(values, graph, permutations=permutations)
        finally:
            np.random.set_state(before)  # noqa: NPY002
    return found.I, found.EI, found.p_sim
