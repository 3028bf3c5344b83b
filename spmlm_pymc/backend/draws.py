"""Draws and a PyMC model: the variables that follow from them, and whether they are draws of this model at all."""

from collections.abc import Collection, Iterator

import numpy as np
import pandas as pd
import pymc as pm
import pytensor
import xarray as xr
from pymc.model.transform.conditioning import remove_value_transforms

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.backend.model import Model, additions_of, spec_of
from spmlm_pymc.spec import Group

_UNCOMPILED = {"mode": "FAST_COMPILE"}  # A few thousand calls cost less than compiling would.
_CHECKED_DRAWS = 400
_SLACK, _ERRORS = 0.1, 5.0  # of a mean score: in its standard deviations, and in its Monte Carlo errors
_KINDS = ("rho", "rho_e", "sigma2_e", "alpha", "nu", "zero_share", "cutpoints", "beta_sigma", "y_missing")
_GROUP_KINDS = ("theta_", "sigma2_", "corr_", "lambda_", "phi_", "gamma_", "parts_", "range_")
_REMEDY = "Pass the model that was sampled, built from the same rows and with the same priors."


def with_deterministics(model: Model, posterior: xr.Dataset, names: Collection[str] = ()) -> xr.Dataset:
    """The draws, and those of the Deterministics that they lack: the user's own, and any among `names`."""
    lacking = [name for name in (*names, *additions_of(model)) if name not in posterior]
    if not (wanted := [name for name in lacking if model[name] in model.deterministics]):
        return posterior
    options = {"progressbar": False, "compile_kwargs": dict(_UNCOMPILED)}
    found = pm.compute_deterministics(posterior, var_names=wanted, model=model, **options)
    coords = {dim: found[dim].variable for dim in found.coords if dim not in posterior.coords}
    return posterior.assign({name: found[name].variable for name in wanted}).assign_coords(coords)


def posterior_from(model: Model, given: xr.Dataset) -> xr.Dataset:
    """Another sampler's draws under the model's own dimensions and labels, if they are draws of its posterior."""
    spec, added = spec_of(model), additions_of(model)
    if not {"chain", "draw"} <= set(given.dims):
        raise InputError(f"The draws need the dimensions chain and draw, and have {examples(given.dims)}.")
    ours = (name for name in map(str, given) if name in _KINDS or name.startswith(_GROUP_KINDS))
    if foreign := [name for name in ours if name not in model.named_vars and not name.endswith("__")]:
        raise InputError(f"These draws are of another model: they have {examples(foreign)}, and it has not. {_REMEDY}")

    own = {name: _aligned(given[name], dims) for name, dims in spec.variables.items() if name in given}
    for group in spec.groups:
        own |= {name: values for name, values in _centred(group, own) if name not in own}
    coords = {dim: range(given.sizes[dim]) for dim in ("chain", "draw")}
    coords |= {dim: labels for dims in spec.variables.values() for dim, labels in dims.items()}
    posterior = xr.Dataset({name: (("chain", "draw", *spec.variables[name]), own[name]) for name in own}, coords)
    for name in (name for name in added if name in given and model[name] in model.free_RVs):
        dims = model.named_vars_to_dims.get(name, given[name].dims[2:])
        labels = {dim: pd.Index(model.coords[dim]) for dim in dims if model.coords.get(dim) is not None}
        values = _aligned(given[name], labels) if len(labels) == len(dims) else given[name].to_numpy()
        posterior = posterior.assign({name: (("chain", "draw", *dims), values)}).assign_coords(labels)
    if lacking := [one.name for one in model.free_RVs if one.name not in posterior]:
        raise InputError(f"These draws lack {examples(lacking)}. Store every free variable of the model. {_REMEDY}")

    _check_scores(model, posterior)
    return with_deterministics(model, posterior, spec.variables)[[*spec.variables, *_drawn(model, added)]]


def _drawn(model: Model, names: Collection[str]) -> list[str]:
    return [name for name in names if model[name] in (*model.free_RVs, *model.deterministics)]


def _aligned(variable: xr.DataArray, dims: dict[str, pd.Index]) -> Array:
    """The values in the order of the labels. A dimension without labels is taken to be in that order already."""
    variable = variable.transpose("chain", "draw", ...)
    theirs = [dim for dim in variable.dims[2:] if variable.sizes[dim] > 1]
    ours = [dim for dim, labels in dims.items() if len(labels) > 1]
    if set(theirs) == set(ours):
        variable, theirs = variable.transpose("chain", "draw", *ours, ...), list(ours)
    if [variable.sizes[dim] for dim in theirs] != [len(dims[dim]) for dim in ours]:
        shape = tuple(map(len, dims.values()))
        raise InputError(
            f"These draws are of another model: their {variable.name!r} has the shape {variable.shape[2:]}, "
            f"and not {shape}. {_REMEDY}"
        )
    for their, our in zip(theirs, ours, strict=True):
        labels = pd.Index(variable[their].to_numpy())
        places = pd.Index(map(str, labels)).get_indexer_for(list(map(str, dims[our])))
        if labels.is_unique and (places >= 0).all():
            variable = variable.isel({their: places})
        elif not labels.equals(pd.RangeIndex(len(labels))):
            raise InputError(
                f"These draws are of another model: their {variable.name!r} lacks "
                f"{examples(dims[our][places[: len(labels)] < 0])}. {_REMEDY}"
            )
    if not np.isfinite(values := variable.to_numpy().astype(float)).all():
        raise InputError(f"Some draws of {variable.name!r} are missing or infinite. Drop those draws or chains.")
    return values.reshape(*values.shape[:2], *map(len, dims.values()))


def _centred(group: Group, values: dict[str, Array]) -> Iterator[tuple[str, Array]]:
    """The covariance of the centred effects, from that of the effects as written."""
    name, centring = group.variable, group.covariance.centring
    if group.covariance.is_centred and {name("sigma2"), name("corr")} <= set(values):
        sd = np.sqrt(values[name("sigma2")])
        covariance = centring @ (values[name("corr")] * sd[..., None] * sd[..., None, :]) @ centring.T
        variances = np.einsum("...pp->...p", covariance)
        yield name("centred_sigma2"), variances
        yield name("centred_corr"), covariance / np.sqrt(variances[..., None] * variances[..., None, :])


def _check_scores(model: Model, posterior: xr.Dataset) -> None:
    """Under the posterior, the gradient of its log-density has the mean zero (Stein's identity).

    Draws for other rows, another structure or other priors miss that, although their names and shapes may be the same.
    Variances are taken in logarithms, and effects within their constraints.
    """
    spec, plain = spec_of(model), remove_value_transforms(model)
    variances = [name for name in spec.variables if "sigma2_" in name]
    constraints = {group.latent: group.structure.constraints for group in spec.groups}
    free = [one.name for one in plain.free_RVs]
    names = [name for name in free if name in ("beta", *variances, *constraints)]
    values, logp = [plain.rvs_to_values[plain[name]] for name in free], plain.logp()
    gradients = pytensor.grad(logp, [values[free.index(name)] for name in names], disconnected_inputs="ignore")
    evaluate = pytensor.function(values, [logp, *gradients], on_unused_input="ignore", **_UNCOMPILED)

    flat = {name: posterior[name].to_numpy().reshape(-1, *posterior[name].shape[2:]) for name in free}
    chosen = np.unique(np.linspace(0, len(flat[free[0]]) - 1, _CHECKED_DRAWS).astype(int))
    with np.errstate(all="ignore"):
        densities, *scores = map(
            np.array, zip(*(evaluate(*(flat[name][i] for name in free)) for i in chosen), strict=True)
        )
    if not np.isfinite(densities).all():
        raise InputError(f"These draws are of another model: some are impossible under this one. {_REMEDY}")
    for name, score in zip(names, scores, strict=True):
        if name in variances:
            score = score * flat[name][chosen] + 1
        elif name in constraints:
            across = constraints[name][:, : score.shape[1]]
            score = np.stack([one - (one @ across.T) @ across for one in np.moveaxis(score, 2, 0)], axis=2)
        if len(chosen) >= 20 and _is_off_centre(score.reshape(len(chosen), -1)):
            raise InputError(
                f"These draws are of another model, or of other rows: those of {name!r} do not lie where this model's "
                f"posterior does. {_REMEDY} If you did, the chains have not converged."
            )


def _is_off_centre(scores: Array) -> bool:
    """Whether the columns' means are far from zero. Each column's error allows for its correlation in time."""
    scores = scores[:, scores.std(axis=0) > 1e-9 * np.abs(scores).max()]
    if not scores.size:
        return False
    standard = (scores - scores.mean(axis=0)) / scores.std(axis=0)
    memory = np.mean(standard[1:] * standard[:-1], axis=0).clip(0, 0.9)
    errors = np.mean((1 + memory) / (1 - memory)) / len(scores)
    distance = np.sqrt(np.mean((scores.mean(axis=0) / scores.std(axis=0)) ** 2))
    return bool(distance > _SLACK + np.sqrt(errors) * (1 + (_ERRORS - 1) / np.sqrt(min(scores.shape[1], 16))))
