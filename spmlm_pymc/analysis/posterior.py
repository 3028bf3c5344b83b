"""Reading the draws of a posterior, and summarising them."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.spec import Group, ModelSpec


def flat(posterior: xr.Dataset, name: str) -> Array:
    """A variable's draws, with the chains end to end."""
    values = posterior[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def dependence_draws(posterior: xr.Dataset, group: Group) -> Tensor:
    """The draws of a group's dependence parameters, as its structure takes them."""
    return group.dependence_in({name: flat(posterior, name) for name in map(group.variable, group.dependence)})


def beta_draws(spec: ModelSpec, posterior: xr.Dataset) -> Array:
    """(draws, K), for every column of X. An intercept that the cutpoints replace is 0."""
    found = np.zeros((posterior.sizes["chain"] * posterior.sizes["draw"], len(spec.coefficients)))
    if "beta" in posterior:
        found[:, spec.reported] = flat(posterior, "beta")
    return found


def thinned(posterior: xr.Dataset, draws: int | None) -> xr.Dataset:
    """About so many evenly spaced draws."""
    if draws is None:
        return posterior
    if not isinstance(draws, Integral) or draws < 1:
        raise InputError(f"draws must be a whole number of at least 1, not {draws!r}.")
    have = posterior.sizes["draw"]
    each = min(have, -(-draws // posterior.sizes["chain"]))
    return posterior.isel(draw=np.arange(each) * have // each)


def describe(draws: Array, index: pd.Index, prob: float) -> pd.DataFrame:
    """The mean, sd and equal-tailed interval of each column of (draws, values)."""
    check_probability(prob)
    table, step = np.empty((len(index), 4)), max(1, 2**22 // len(draws))
    for start in range(0, len(index), step):
        some = np.sort(draws[:, start : start + step].T, axis=1)
        ends = np.quantile(some, [(1 - prob) / 2, (1 + prob) / 2], axis=1)
        table[start : start + step] = np.column_stack([some.mean(axis=1), some.std(axis=1, ddof=len(draws) > 1), *ends])
    return pd.DataFrame(table, index, ["mean", "sd", "lower", "upper"])


def check_probability(prob: float) -> None:
    if not 0 < prob < 1:
        raise InputError(f"prob is an interval's probability, between 0 and 1, not {prob!r}. For 95%, pass 0.95.")


def find_term(spec: ModelSpec, term: str | None, group: str | None) -> tuple[Group, str]:
    """A group and one of its terms. Either may be left out where the other settles it; by default, the first term."""
    holders = [one for one in spec.groups if term in one.terms]
    found = holders[0] if group is None and len(holders) == 1 else spec.group(group)
    if term is not None and term not in found.terms:
        raise unknown(f"effect of {found.name!r} on", term, found.terms)
    return found, found.terms[0] if term is None else term


def effect_draws(spec: ModelSpec, posterior: xr.Dataset, group: Group, term: str, *, total: bool = False) -> Array:
    """(draws, J) of one term of θ, plus its fixed coefficient if `total`."""
    draws = flat(posterior, group.variable("theta"))[:, :, group.terms.index(term)]
    if total and term in spec.coefficients:
        return draws + beta_draws(spec, posterior)[:, [spec.coefficients.index(term)]]
    return draws


def scalars(spec: ModelSpec, posterior: xr.Dataset) -> Iterator[tuple[str, Array]]:
    """The label and (chain, draw) draws of every value but the effects, with those that the user added last."""
    effects = {name for group in spec.groups for name in (group.latent, group.variable("theta"))}
    correlations = {group.variable("corr"): group.covariance.pairs for group in spec.groups}
    added = [str(name) for name in posterior if name not in spec.variables and posterior[name][0, 0].size <= 100]
    for name in [*(name for name in spec.variables if name not in effects), *added]:
        variable = posterior[name]
        labels, values = [variable[dim].to_numpy() for dim in variable.dims[2:]], variable.to_numpy()
        places = [pair[::-1] for pair in correlations[name]] if name in correlations else np.ndindex(values.shape[2:])
        for place in places:
            inside = ",".join(str(along[i]) for along, i in zip(labels, place, strict=True))
            yield f"{name}[{inside}]" if labels else name, values[:, :, *place]
