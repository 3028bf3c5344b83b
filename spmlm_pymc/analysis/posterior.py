"""Reading the draws of a posterior."""

from collections.abc import Iterator
from numbers import Integral

import numpy as np
import xarray as xr

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.spec import MISSING, Group, ModelSpec


def flat(posterior: xr.Dataset, name: str) -> Array:
    """A variable's draws, with the chains end to end."""
    values = posterior[name].to_numpy()
    return values.reshape(-1, *values.shape[2:])


def dependence_draws(posterior: xr.Dataset, group: Group) -> Tensor:
    """The draws of a group's dependence parameters, as its structure takes them."""
    return group.parameters_in({name: flat(posterior, name) for name in map(group.variable, group.dependence)})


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


def find_term(spec: ModelSpec, term: str | None, group: str | None) -> tuple[Group, str]:
    """A group and one of its terms. Either may be left out where the other settles it; by default, the first term."""
    holders = [one for one in spec.groups if term in one.terms and one not in spec.curves]
    found = holders[0] if group is None and len(holders) == 1 else spec.group(group)
    if found in spec.curves:
        column = spec.encoder.formula.smooths[found.name].columns[0]
        raise InputError(
            f"The effects of {found.name} are the coefficients of a spline, which mean nothing one by one. "
            f"curve({column!r}) gives the curve, and plot_curve({column!r}) draws it."
        )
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
    hidden = ("theta", "parts", "centred_sigma2", "centred_corr")
    effects = {group.variable(kind) for group in spec.groups for kind in hidden}
    correlations = {group.variable("corr"): group.covariance.pairs for group in spec.groups}
    added = [str(name) for name in posterior if name not in spec.variables and posterior[name][0, 0].size <= 100]
    for name in [*(name for name in spec.variables if name not in (*effects, MISSING)), *added]:
        variable = posterior[name]
        labels, values = [variable[dim].to_numpy() for dim in variable.dims[2:]], variable.to_numpy()
        places = [pair[::-1] for pair in correlations[name]] if name in correlations else np.ndindex(values.shape[2:])
        for place in places:
            inside = ",".join(str(along[i]) for along, i in zip(labels, place, strict=True))
            yield f"{name}[{inside}]" if labels else name, values[:, :, *place]
