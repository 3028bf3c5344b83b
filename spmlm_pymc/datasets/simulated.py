"""Simulated data, with the truth that made it."""

from numbers import Integral

import geopandas
import numpy as np
import pandas as pd
from scipy import sparse
from scipy.linalg import solve_triangular

from spmlm_pymc._keywords import checks_keywords
from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.datasets.city import City
from spmlm_pymc.datasets.dataset import Dataset
from spmlm_pymc.geography import Areas

_FEWEST_AREAS = 10


@checks_keywords
def simulated_sales(
    *, n_areas: int = 200, rows_per_area: int = 40, step: float = 3.0, random_seed: int | None = 0
) -> Dataset:
    """Simulated house sales in an invented city, with boundaries planted on a smooth surface.

    An area's effect is a smooth surface, plus the effects of its covariates `green` and `crime`. These make neighbours
    differ by about 0.1 residual standard deviations. Patches of areas, about a quarter of the map, are then raised or
    lowered by `step`. Their outlines are the planted boundaries.

    Parameters
    ----------
    n_areas
        The size of the map.
    rows_per_area
        The number of sales in each area.
    step
        The height of a boundary in residual standard deviations. 0 plants none, and changes nothing else.
    random_seed
        The same seed gives the same data.

    Returns
    -------
    Dataset
        `truth` holds `beta`, `sigma2_e`, `theta_area`, `gamma_area` and `borders`. The last has a row for each pair of
        neighbours: `a`, `b`, `planted`, and the `difference` of a's effect less b's.

    Examples
    --------
    >>> sales = simulated_sales(n_areas=50, rows_per_area=10)
    >>> sales.data.columns.tolist()
    ['area', 'price', 'log_price', 'size', 'kind', 'new', 'x', 'y']
    >>> bool(sales.truth["borders"]["planted"].any())
    True
    """
    check_size(n_areas, rows_per_area, "rows_per_area")
    if not 0 <= step <= 100:
        raise InputError(f"step is a number of residual standard deviations from 0 to 100, not {step}.")
    n_rows, sigma = n_areas * rows_per_area, 0.2
    require_memory(400 * n_rows + 4000 * n_areas, f"Simulating {n_rows:,} sales", "Ask for fewer.")
    rng = np.random.default_rng(random_seed)
    city = City.draw(n_areas, rng)
    gamma = pd.Series({"green": 0.03, "crime": -0.03})
    covariates = pd.DataFrame({name: city.surface(3, rng) for name in gamma.index}).round(3)
    areas = areas_of(city, "area", covariates)

    patches = _patches(city, areas.network.adjacency, rng)
    theta = covariates.to_numpy() @ gamma.to_numpy() + sigma * (0.7 * city.surface(12, rng) + step * patches)
    theta -= theta.mean()
    home = np.repeat(np.arange(n_areas), rows_per_area)
    x, y = city.scatter(home, rng).T
    kind = rng.choice(["flat", "house", "terrace"], n_rows, p=[0.3, 0.3, 0.4])
    data = pd.DataFrame(
        {
            "size": rng.lognormal(np.log(85), 0.3, n_rows).round(),
            "kind": kind,
            "new": rng.binomial(1, 0.1, n_rows),
            "x": x,
            "y": y,
        }
    )
    formula = "log_price ~ log(size) + kind + new + (1 | area)"
    beta = pd.Series({"Intercept": 8.5, "log(size)": 0.8, "kind[T.house]": 0.3, "kind[T.terrace]": 0.1, "new": 0.15})
    X = np.column_stack([np.ones(n_rows), np.log(data["size"]), kind == "house", kind == "terrace", data["new"]])
    price = np.exp(X @ beta.to_numpy() + theta[home] + rng.normal(0, sigma, n_rows))
    sold = pd.DataFrame({"area": areas.ids[home], "price": price, "log_price": np.log(price)})

    a, b = sparse.triu(areas.network.adjacency, format="csr").nonzero()
    planted = step * patches[a] != step * patches[b]
    truth = {
        "beta": beta,
        "sigma2_e": sigma**2,
        "theta_area": pd.DataFrame({"Intercept": theta}, areas.ids),
        "gamma_area": gamma,
        "borders": pd.DataFrame(
            {"a": areas.ids[a], "b": areas.ids[b], "planted": planted, "difference": theta[a] - theta[b]}
        ),
    }
    credit = "Simulated house sales in an invented city, after the setting of Dong et al. (2019). Nothing here is real."
    return Dataset(sold.join(data), areas, formula, credit, truth=truth)


@checks_keywords
def simulated_survey(*, n_areas: int = 134, n_rows: int = 6500, random_seed: int | None = 0) -> Dataset:
    """A simulated survey of travel satisfaction, since that of Dong et al. (2016) is not public.

    The intercept and the slope of `commute` vary by district under a multivariate Leroux CAR. The slope also depends on
    the district's `density`. The sizes and the variance parameters are the paper's: λ 0.84, variances 0.059 and 0.050,
    correlation −0.926 and σe² 0.881. The map, the columns and the coefficients are invented.

    Parameters
    ----------
    n_areas
        The number of districts.
    n_rows
        The number of people. Denser districts get more of them, and a district may get none.
    random_seed
        The same seed gives the same data.

    Returns
    -------
    Dataset
        `truth` holds `beta`, `sigma2_e`, `lambda_district`, `sigma2_district`, `corr_district` and `theta_district`.

    Examples
    --------
    >>> survey = simulated_survey()
    >>> survey.data.columns.tolist(), survey.truth["lambda_district"]
    (['district', 'score', 'commute', 'income', 'female', 'density'], 0.84)
    """
    check_size(n_areas, n_rows, "n_rows")
    require_memory(
        200 * n_rows + 32 * n_areas**2, f"Simulating {n_rows:,} people in {n_areas:,} areas", "Ask for fewer."
    )
    rng = np.random.default_rng(random_seed)
    city = City.draw(n_areas, rng)
    density = -np.log(city.shapes.area.to_numpy()) + rng.normal(0, 0.3, n_areas)
    density = ((density - density.mean()) / density.std()).round(3)
    areas = areas_of(city, "district", pd.DataFrame({"density": density}))

    terms = ["Intercept", "commute"]
    lam, sigma2_e, variances = 0.84, 0.881, pd.Series([0.059, 0.050], terms)
    correlation = pd.DataFrame([[1, -0.926], [-0.926, 1]], terms, terms)
    covariance = correlation.to_numpy() * np.sqrt(np.outer(variances, variances))
    theta = _leroux_draw(areas.network.adjacency, lam, covariance, rng)

    share = np.exp(0.3 * density)
    home = np.sort(rng.choice(n_areas, n_rows, p=share / share.sum()))
    commute = rng.normal(size=n_rows).round(3)
    data = pd.DataFrame(
        {
            "commute": commute,
            "income": rng.normal(size=n_rows).round(3),
            "female": rng.binomial(1, 0.5, n_rows),
            "density": density[home],
        }
    )
    formula = "score ~ commute * density + income + female + (1 + commute | district)"
    beta = pd.Series(
        {"Intercept": 3.3, "commute": -0.2, "density": 0.05, "income": 0.1, "female": 0.0, "commute:density": -0.08}
    )
    noise = rng.normal(0, np.sqrt(sigma2_e), n_rows)
    X = np.column_stack([np.ones(n_rows), data[["commute", "density", "income", "female"]], commute * density[home]])
    score = X @ beta.to_numpy() + theta[home, 0] + theta[home, 1] * commute + noise
    truth = {
        "beta": beta,
        "sigma2_e": sigma2_e,
        "lambda_district": lam,
        "sigma2_district": variances,
        "corr_district": correlation,
        "theta_district": pd.DataFrame(theta, areas.ids, terms),
    }
    credit = "A simulated travel survey with the variance parameters of Dong et al. (2016). Nothing here is real."
    return Dataset(
        pd.DataFrame({"district": areas.ids[home], "score": score}).join(data), areas, formula, credit, truth=truth
    )


def check_size(n_areas: int, rows: int, name: str) -> None:
    for option, value, least in (("n_areas", n_areas, _FEWEST_AREAS), (name, rows, 1)):
        if not isinstance(value, Integral) or value < least:
            raise InputError(f"{option} must be a whole number of at least {least}, not {value!r}.")


def areas_of(city: City, name: str, covariates: pd.DataFrame) -> Areas:
    digits = len(str(len(covariates)))
    ids = [f"{name[0].upper()}{number + 1:0{digits}}" for number in range(len(covariates))]
    return Areas(geopandas.GeoDataFrame(covariates.assign(**{name: ids}), geometry=city.shapes), id=name)


def _patches(city: City, adjacency: sparse.csr_array, rng: np.random.Generator) -> Array:
    """1 or -1 in compact patches that do not touch each other, and 0 elsewhere."""
    n_areas = len(city.places)
    size = min(max(n_areas // 12, 3), 40)
    patches, near, sign = np.zeros(n_areas), np.zeros(n_areas, dtype=bool), 1
    for centre in rng.permutation(n_areas):
        members = np.argpartition(np.linalg.norm(city.places - city.places[centre], axis=1), size)[:size]
        if not near[members].any():
            patches[members], sign = sign, -sign
            near[members] = near[adjacency[members].indices] = True
        if np.count_nonzero(patches) + size > n_areas / 4:
            break
    return patches


def _leroux_draw(adjacency: sparse.csr_array, lam: float, covariance: Array, rng: np.random.Generator) -> Array:
    """(areas, terms) effects with covariance K⁻¹ ⊗ covariance, where K = λ(D − A) + (1 − λ)I."""
    A = adjacency.toarray()
    K = np.diag(lam * A.sum(axis=1) + 1 - lam) - lam * A
    noise = rng.normal(size=(len(K), len(covariance)))
    return solve_triangular(np.linalg.cholesky(K).T, noise) @ np.linalg.cholesky(covariance).T
