"""Small simulated data with a known truth, and fits made from draws that a test chooses."""

import warnings
from functools import cache

import numpy as np
import pandas as pd

import spmlm_pymc as spmlm
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.geography import to_matrix
from spmlm_pymc.samplers.settings import labelled
from tests.geography.maps import grid

FAMILIES = {
    "gaussian": ("y", {"offset": "shift"}),
    "bernoulli": ("yes", {}),
    "binomial": ("hits", {"trials": "tries"}),
    "poisson": ("count", {"offset": "shift"}),
    "negative_binomial": ("count", {"offset": "shift"}),
}


@cache
def town(side=4):
    return spmlm.Areas(grid(side, area=[f"a{i}" for i in range(side**2)]), id="area")


def table(n=60, side=4, seed=0):
    """Rows with an outcome of each kind, under a shuffled index. The last area has none."""
    rng = np.random.default_rng(seed)
    columns = {
        "area": town(side).ids[rng.integers(side**2 - 1, size=n)],
        "firm": rng.choice(list("pqrst"), n),
        "x": rng.normal(size=n),
        "east": rng.uniform(0, 1000, n),
        "north": rng.uniform(0, 1000, n),
        "shift": rng.uniform(-0.5, 0.5, n),
        "tries": rng.integers(5, 12, n),
        "y": rng.normal(size=n),
        "yes": rng.integers(2, size=n),
        "hits": rng.integers(5, size=n),
        "count": rng.poisson(2, n),
    }
    return pd.DataFrame(columns, index=rng.permutation(n) + 100)


def kernel(data, reach=300):
    return spmlm.kernel_weights(data, ["east", "north"], bandwidth=reach, threshold=reach)


def dense(weights):
    """Row-standardised."""
    matrix = to_matrix(weights)[0].toarray()
    return matrix / np.maximum(matrix.sum(axis=1, keepdims=True), 1e-300)


def sampled(model, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", spmlm.ConvergenceWarning)
        return spmlm.fit(model, **{"draws": 250, "tune": 250, "random_seed": 1, "progressbar": False, **options})


def invented(model, draws=200, spread=0.1, seed=0, **chosen):
    """A fit of two chains, with arbitrary draws but for those that are `chosen`."""
    spec, rng, values = model._spec, np.random.default_rng(seed), {}
    for name, dims in spec.variables.items():
        shape = (2, draws, *map(len, dims.values()))
        if name.startswith(("beta", "theta", "gamma", "parts")):
            values[name] = rng.normal(rng.normal(0, 0.3, shape[2:]), spread, shape)
        elif name.startswith("corr"):
            values[name] = np.broadcast_to(0.5 * np.eye(shape[-1]) + 0.5, shape)
        else:
            values[name] = rng.uniform(0.5, 0.7, shape)
        values[name] = np.broadcast_to(chosen.get(name, values[name]), shape).copy()
    posterior = labelled(spec, values)
    stats = (posterior["beta"].isel(coefficient=0, drop=True) > 99).to_dataset(name="diverging")
    return spmlm.Fit(Inference(spec, posterior, stats, {"sampler": "none", "chains": 2, "draws": draws, "added": []}))


def family_fit(family, data, **options):
    outcome, roles = FAMILIES[family]
    formula = f"{outcome} ~ x + (1 + x | area) + (1 | firm)"
    return invented(spmlm.mlcar(formula, data, town(), family=family, **roles), **options)


def flat(fit, name):
    values = fit.idata.posterior[name].values
    return values.reshape(-1, *values.shape[2:])


def eta(fit, data):
    """(draws, rows) for `~ x + (1 + x | area)`, with any `(1 | firm)` and offset, looked up by label."""
    posterior, x = fit.idata.posterior, data.x.to_numpy()
    own = posterior["theta_area"].sel(area=data.area.to_numpy()).values + posterior["beta"].values[:, :, None, :2]
    total = own[..., 0] + own[..., 1] * x
    if "theta_firm" in posterior:
        total = total + posterior["theta_firm"].sel(firm=data.firm.to_numpy()).values[..., 0]
    return total.reshape(-1, len(data)) + (data["shift"].to_numpy() if "offset" in fit._spec.encoder.roles else 0)


def law(family, fit, data):
    """SciPy's distribution of each row under each draw."""
    from scipy import special, stats

    linear = eta(fit, data)
    match family:
        case "gaussian":
            return stats.norm(linear, np.sqrt(flat(fit, "sigma2_e"))[:, None])
        case "bernoulli" | "binomial":
            return stats.binom(data.tries.to_numpy() if family == "binomial" else 1, special.expit(linear))
        case "poisson":
            return stats.poisson(np.exp(linear))
    alpha = flat(fit, "alpha")[:, None]
    return stats.nbinom(alpha, alpha / (alpha + np.exp(linear)))


def lag_fit(data, reach=300, isolates="zero", **options):
    formula, weights = "y ~ x + (1 + x | area)", kernel(data, reach)
    return invented(spmlm.hsar(formula, data, town(), lag=weights, offset="shift", isolates=isolates), **options)


def spatial(side, n, rho, seed):
    """Rows from y = ρWy + 1 + x + θ + ε, with strongly dependent θ, and their weights."""
    rng, data = np.random.default_rng(seed), table(n, side, seed)
    areas, weights = town(side), kernel(data, 2000 / np.sqrt(n))
    theta = np.linalg.solve(np.eye(side**2) - 0.95 * dense(areas.graph), rng.normal(0, 0.4, side**2))
    mean = 1 + data.x + theta[areas.positions(data.area)]
    return data.assign(y=np.linalg.solve(np.eye(n) - rho * dense(weights), rng.normal(mean))), weights
