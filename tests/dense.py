"""Every model with dense covariances, from the textbook definitions. It shares no algebra with the package."""

import warnings
from dataclasses import dataclass, field
from functools import cache

import numpy as np
import pandas as pd
from scipy import linalg, special, stats
from scipy.sparse.csgraph import connected_components

import spmlm_pymc as spmlm

SPATIAL = ["ICAR", "Leroux", "ProperCAR", "BYM2", "SAR", "Membership"]
TEMPORAL = ["AR1", "RW1", "RW2"]
KINDS = ["IID", *SPATIAL, *TEMPORAL]
PRODUCTS = [f"{space}×{time}" for space in ("IID", "ICAR", "Leroux", "ProperCAR") for time in ("IID", "AR1", "RW1")]
COUNTS = ["poisson", "negative_binomial", "zero_inflated_poisson"]
FAMILIES = ["gaussian", "student_t", "bernoulli", "binomial", "ordinal", *COUNTS]
RANGES = {"IID": None, "ICAR": None, "RW1": None, "RW2": None, "SAR": (-1, 1), "AR1": (-1, 1)}
YEARS = np.array([2001, 2002, 2003, 2006, 2007, 2009, 2010, 2011, 2012, 2016])
PERIODS = YEARS[1:5]  # of a product


def grid(rows, columns):
    cells = np.array([(i, j) for i in range(rows) for j in range(columns)])
    return 1.0 * (np.abs(cells[:, None] - cells).sum(axis=2) == 1)


def archipelago():
    """A mainland of 12 areas, an island, and a part of 3."""
    return linalg.block_diag(grid(3, 4), [[0]], grid(1, 3))


def areas_of(adjacency, **options):
    """Ids that sort differently from their order."""
    ids = [f"a{number}" for number in np.random.default_rng(0).permutation(len(adjacency))]
    with warnings.catch_warnings(action="ignore", category=spmlm.DataWarning):
        return spmlm.Areas(adjacency, ids=ids, **options)


def standardised(weights):
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def walk(order, years):
    """Independent shocks add up to a path, or to its slope. What is left about its mean or its line is then scaled."""
    since, gaps = years[:, None] - years, np.diff(years)
    if order == 1:
        paths = (since[:, 1:] >= 0) * np.sqrt(gaps)
    else:
        paths = np.maximum(since[:, 1:-1], 0) * np.sqrt((gaps[1:] + gaps[:-1]) / 2)
    flat = np.vander(years - years.mean(), order)
    paths = paths - flat @ np.linalg.lstsq(flat, paths)[0]
    return paths @ paths.T / np.exp(np.log(np.sum(paths**2, axis=1)).mean())


def structure(kind, areas, **options):
    if "×" in kind:
        space, time = kind.split("×")
        return spmlm.SpaceTime(structure(space, areas), getattr(spmlm, time)())
    return getattr(spmlm, kind)(*[areas] * (kind not in TEMPORAL), **options)


def ranges(kind):
    """Of each dependence parameter."""
    factors = zip(("lambda", "phi"), kind.split("×"), strict=False)
    return {name: bounds for name, factor in factors if (bounds := RANGES.get(factor, (0, 1)))}


@cache
def intrinsic(links):
    """The ICAR's covariance, plain and scaled in each part. `links` holds the bytes of the adjacency matrix."""
    adjacency = np.frombuffer(links).reshape(2 * [int(np.sqrt(len(links) // 8))])
    degree, part = adjacency.sum(axis=1), connected_components(adjacency)[1]
    plain = np.linalg.pinv(np.diag(degree) - adjacency, hermitian=True, rtol=1e-10) + np.diag(degree == 0)
    return plain, plain / np.array([stats.gmean(np.diag(plain)[part == one]) for one in part])


def covariance(kind, adjacency, lam, phi=None, years=YEARS):
    """Of one term's effects, at unit variance."""
    if "×" in kind:
        space, time = kind.split("×")
        over_time = np.eye(len(PERIODS)) if time == "IID" else covariance(time, adjacency, phi, years=PERIODS)
        return np.kron(covariance(space, adjacency, lam), over_time)
    identity, degree, lagged = np.eye(len(adjacency)), adjacency.sum(axis=1), standardised(adjacency)
    laplacian, island = np.diag(degree) - adjacency, np.diag(degree == 0)
    match kind:
        case "IID":
            return identity
        case "ICAR":
            return intrinsic(adjacency.astype(float).tobytes())[0].copy()
        case "Leroux":
            return np.linalg.inv(lam * laplacian + (1 - lam) * identity)
        case "ProperCAR":
            return np.linalg.inv(np.diag(degree) + island - lam * adjacency)
        case "BYM2":
            return (1 - lam) * identity + lam * intrinsic(adjacency.astype(float).tobytes())[1]
        case "SAR":
            spread = np.linalg.inv(identity - lam * lagged)
            return spread @ spread.T
        case "Membership":
            return (1 - lam) * identity + lam * lagged @ lagged.T
        case "AR1":
            return float(lam) ** np.abs(years[:, None] - years)
        case "RW1" | "RW2":
            return walk(int(kind[-1]), years)


@dataclass
class WithZeros:
    counts: object
    share: float

    def rvs(self, random_state):
        found = self.counts.rvs(random_state=random_state)
        return found * (np.random.default_rng(random_state).random(found.shape) > self.share)

    def logpmf(self, y):
        return np.log(self.share * (y == 0) + (1 - self.share) * self.counts.pmf(y))


@dataclass
class Rating:
    """The number of cutpoints that lie below η plus logistic noise."""

    eta: np.ndarray
    cutpoints: np.ndarray

    def rvs(self, random_state):
        return np.searchsorted(self.cutpoints, stats.logistic.rvs(self.eta, random_state=random_state))

    def logpmf(self, y):
        below = special.expit(self.cutpoints - self.eta[..., None])
        return np.log(np.sum(np.diff(below, prepend=0, append=1) * np.eye(below.shape[-1] + 1)[y], axis=-1))


@dataclass
class Filtered:
    """mean + matrix·e, for independent e from one law."""

    law: object
    mean: np.ndarray
    matrix: np.ndarray

    def rvs(self, random_state):
        return self.mean + self.matrix @ self.law.rvs(len(self.mean), random_state=random_state)

    def logpdf(self, y):
        """For outcomes along the last dimension."""
        each = self.law.logpdf((y - self.mean) @ np.linalg.inv(self.matrix).T)
        return each.sum(axis=-1) - np.linalg.slogdet(self.matrix)[1]


@dataclass
class Scenario:
    """Simulated rows of one model, under priors that do not depend on the data."""

    kinds: dict  # the structure of the groups "g" and "h"; a product's group is "g:t"
    family: str = "gaussian"
    slopes: int = 0
    bar: str = "|"
    lag: bool = False
    error: bool = False
    within: bool = False  # the weights link the areas of "g" within each wave of an unbalanced panel
    missing: bool = False  # every third outcome is
    sigma: bool = False  # log σe is linear in x2
    covariates: bool = False  # for RW2, its trend
    durbin: bool = False
    wishart: bool = False
    nested: bool = False  # whether each area of "g" lies within one of "h"
    skewed: bool = False  # x1 has a long tail and, but for counts, one row that lies very far out
    counts: str = ""  # "huge" or "tiny"
    suppressed: bool = False  # counts from 1 to 4 are withheld
    n_rows: int = 60
    adjacency: np.ndarray = field(default_factory=archipelago)

    def __post_init__(self):
        rng, n = np.random.default_rng(5), self.n_rows
        self.z = rng.normal(0.5, 1, len(self.adjacency))
        self.areas = areas_of(self.adjacency, table=pd.DataFrame({"z": self.z}, areas_of(self.adjacency).ids))
        self.data = pd.DataFrame({"x1": rng.normal(0.7, 1, n), "x2": rng.normal(0, 1, n), "off": rng.normal(0, 0.3, n)})
        self.data["n"] = rng.integers(1, 8, n) if self.family == "binomial" else 1
        if self.skewed:
            self.data["x1"] = np.exp(self.data.x1 - 1).clip(upper=6)
            self.data.loc[0, "x1"] = 6 if self.family in COUNTS else 400
        if self.counts:
            self.data["off"] += {"huge": 8 * (self.family in COUNTS), "tiny": -3}[self.counts]
            self.data["n"] *= 5000 if self.counts == "huge" else 1
        self.ids, self.codes = {}, {}
        for group, kind in self.kinds.items():
            if "×" in kind:  # some cells have no rows
                self.ids[group] = pd.MultiIndex.from_product([self.areas.ids, PERIODS])
                self.codes[group] = rng.integers(len(PERIODS), len(self.ids[group]), n)
                self.data[["g", "t"]] = self.ids[group][self.codes[group]].to_frame(index=False)
                continue
            if group in ("g", "t") and "g:t" in self.kinds:  # a main effect, which must follow the product
                self.ids[group] = self.ids["g:t"].unique(int(group == "t"))
                self.codes[group] = self.ids[group].get_indexer(self.data[group])
                continue
            self.ids[group] = pd.Index(YEARS) if kind in TEMPORAL else self.areas.ids
            occupied = np.arange(kind not in TEMPORAL, len(self.ids[group]))  # the first area has no rows
            self.codes[group] = rng.permutation(np.resize(occupied, n))
            if self.nested and group == "h":
                self.codes[group] = self.codes["g"] // 3
            self.data[group] = self.ids[group][self.codes[group]]
        self.terms = {group: ["Intercept", "x1", "x2"][: 1 + self.slopes * (group[0] == "g")] for group in self.kinds}
        links = np.triu(rng.random((n, n)) < 3 / n, 1) * rng.uniform(0.5, 1, (n, n))
        links = links + links.T
        if self.within:
            wave = self.data["wave"] = self.data.groupby("g").cumcount().to_numpy()
            links = self.adjacency[np.ix_(self.codes["g"], self.codes["g"])] * (wave[:, None] == wave)
        self.W, self.observed = standardised(links) * (self.lag or self.error), np.arange(n) % 3 >= self.missing
        self.X = np.column_stack([np.ones(n), self.data.x1])
        self.Z = np.column_stack([self.z, standardised(self.adjacency) @ self.z])[:, : self.covariates + self.durbin]
        if self.covariates and self.kinds["g"] == "RW2":
            self.Z = (YEARS - YEARS.mean())[:, None]

    def __str__(self):
        flags = "slopes", "lag", "covariates", "durbin", "wishart", "nested", "skewed", "suppressed"
        flags += "error", "within", "missing", "sigma"
        extras = [name for name in flags if getattr(self, name)] + ["uncorrelated"] * (self.bar == "||")
        return "-".join([self.family, *self.kinds.values(), *extras, *[self.counts] * bool(self.counts)])

    def model(self, y, priors=None):
        effects = {}
        for group, kind in self.kinds.items():
            options = {"covariates": "z", "durbin": self.durbin} if self.covariates and group == "g" else {}
            effects[group] = structure(kind, self.areas, **({"trend": bool(options)} if kind == "RW2" else options))
        bars = [f"({' + '.join(['1', *terms[1:]])} {self.bar} {group})" for group, terms in self.terms.items()]
        if self.family == "ordinal":
            y = pd.Categorical(y, range(4), ordered=True)
        if self.suppressed:
            y = np.where((y >= 1) & (y <= 4), np.nan, y)
        y, weights = np.where(self.observed, y, np.nan) if self.missing else y, self.areas if self.within else self.W
        with warnings.catch_warnings(action="ignore", category=spmlm.DataWarning):
            return spmlm.multilevel(
                " + ".join(["y ~ x1", *bars]),
                self.data.assign(y=y),
                effects=effects,
                lag=weights if self.lag else None,
                error=weights if self.error else None,
                within="wave" if self.within else None,
                sigma="x2" if self.sigma else None,
                family=self.family,
                trials="n" if self.family == "binomial" else None,
                offset="off",
                suppressed=(1, 4) if self.suppressed else None,
                priors=priors or self.priors(),
            )

    def priors(self):
        given = {"beta": {"Intercept": (0.3, 1), "x1": (-0.2, 0.5)}}
        given |= {"gamma": (0.1, 0.3)} if self.covariates else {}
        given |= {
            "gaussian": {"sigma_e": 0.7},
            "student_t": {"sigma_e": 0.7, "nu": (6, 2)},
            "negative_binomial": {"alpha": (4, 12)},
            "zero_inflated_poisson": {"zero_share": (2, 5)},
            "ordinal": {"beta": (-0.2, 0.5), "cutpoints": (0.2, 1.5)},
        }.get(self.family, {})
        given |= {"rho": (3, 2)} if self.lag else {}
        given |= {"rho_e": (3, 2)} if self.error else {}
        if self.kinds:
            given |= {"sigma2": (2, 0.3)} if self.wishart else {"sigma": 0.4}
            given |= {"lkj": 2} if self.slopes and self.bar == "|" and not self.wishart else {}
        return spmlm.Priors(**given)

    def draw_parameters(self, rng):
        truth = {"beta": rng.normal([0.3, -0.2], [1, 0.5])}
        truth |= {"sigma2_e": (0.7 * rng.standard_t(3)) ** 2} if self.family in ("gaussian", "student_t") else {}
        truth |= {"nu": rng.gamma(6) / 2} if self.family == "student_t" else {}
        truth |= {"zero_share": rng.beta(2, 5)} if self.family == "zero_inflated_poisson" else {}
        if self.family == "ordinal":
            truth = {"beta": truth["beta"][1:], "cutpoints": np.sort(rng.normal(0.2, 1.5, 3))}
        truth |= {"alpha": 12 / rng.gamma(4)} if self.family == "negative_binomial" else {}
        truth |= {"rho": 2 * rng.beta(3, 2) - 1} if self.lag else {}
        truth |= {"rho_e": 2 * rng.beta(3, 2) - 1} if self.error else {}
        if self.sigma:
            x2 = self.data.x2.to_numpy()[self.observed]
            slope = rng.normal() / x2.std()
            truth["beta_sigma"] = np.array([np.log(truth.pop("sigma2_e")) / 2 - slope * x2.mean(), slope])
        truth |= {"gamma_g": rng.normal(0.1, 0.3, self.Z.shape[1])} if self.covariates else {}
        for group, terms in self.terms.items():
            p = len(terms)
            variances = 0.3 / rng.gamma(2, size=p) if self.wishart else (0.4 * rng.standard_t(3, p)) ** 2
            if p > 1 and self.bar == "|":
                matrix = (stats.invwishart if self.wishart else stats.wishart).rvs(
                    3 + p, 0.6 * np.eye(p), random_state=rng
                )
                truth[f"corr_{group}"] = matrix / np.sqrt(np.outer(np.diag(matrix), np.diag(matrix)))
                variances = np.diag(matrix) if self.wishart else variances
            truth[f"sigma2_{group}"] = variances
            truth |= {f"{name}_{group}": rng.uniform(*ends) for name, ends in ranges(self.kinds[group]).items()}
        return self.with_effects(truth, rng)

    def with_effects(self, truth, rng):
        truth = dict(truth)
        for group, terms in self.terms.items():
            response, matrix = self.effect_law(group, truth)
            values, vectors = np.linalg.eigh(matrix)
            noise = vectors @ (np.sqrt(values * (values > 1e-14 * values[-1])) * rng.standard_normal(len(values)))
            mean = response @ truth["gamma_g"] if response.size else 0
            truth[f"theta_{group}"] = (mean + noise).reshape(-1, len(terms))
        return truth

    def effect_law(self, group, truth):
        """The matrix from γ to the mean of vec(θ), and its covariance."""
        sd, lam = np.sqrt(truth[f"sigma2_{group}"]), truth.get(f"lambda_{group}")
        among_terms = truth.get(f"corr_{group}", np.eye(len(sd))) * np.outer(sd, sd)
        phi, years = truth.get(f"phi_{group}"), PERIODS if group == "t" else YEARS
        matrix = np.kron(covariance(self.kinds[group], self.adjacency, lam, phi, years), among_terms)
        if not (self.covariates and group == "g"):
            return np.empty((len(matrix), 0)), matrix
        spread = self.Z
        if self.kinds[group] == "SAR":
            spread = np.linalg.solve(np.eye(len(self.Z)) - lam * standardised(self.adjacency), self.Z)
        return np.kron(spread, np.eye(len(sd), 1)), matrix

    def delta(self, group):
        values = self.data.assign(Intercept=1.0)[self.terms[group]].to_numpy()
        return (np.eye(len(self.ids[group]))[self.codes[group], :, None] * values[:, None]).reshape(self.n_rows, -1)

    def predictor(self, truth):
        effects = sum(self.delta(group) @ truth[f"theta_{group}"].ravel() for group in self.kinds)
        return self.X[:, -len(truth["beta"]) :] @ truth["beta"] + effects + self.data.off.to_numpy()

    def filters(self, truth):
        """The matrices that take η, and innovations of unit scale, to the outcomes."""
        lag, error = (np.linalg.inv(np.eye(self.n_rows) - truth.get(name, 0) * self.W) for name in ("rho", "rho_e"))
        if self.sigma:
            return lag, lag @ error * np.exp(truth["beta_sigma"][0] + truth["beta_sigma"][1] * self.data.x2.to_numpy())
        return lag, lag @ error * np.sqrt(truth["sigma2_e"])

    def outcome_law(self, truth):
        eta = self.predictor(truth)
        if self.family == "gaussian":
            spread, noise = self.filters(truth)
            root = np.linalg.cholesky(noise @ noise.T)
            return stats.multivariate_normal(spread @ eta, stats.Covariance.from_cholesky(root))
        if self.lag or self.error or self.sigma:
            spread, noise = self.filters(truth)
            return Filtered(stats.t(truth["nu"]), spread @ eta, noise)
        return self.law_given(eta, truth)

    def law_given(self, eta, truth):
        """That of independent rows. The last dimension of η is the rows', and the parameters broadcast against it."""
        match self.family:
            case "student_t":
                return stats.t(truth["nu"], eta, np.sqrt(truth["sigma2_e"]))
            case "poisson":
                return stats.poisson(np.exp(eta))
            case "negative_binomial":
                return stats.nbinom(truth["alpha"], truth["alpha"] / (truth["alpha"] + np.exp(eta)))
            case "zero_inflated_poisson":
                return WithZeros(stats.poisson(np.exp(eta)), truth["zero_share"])
            case "ordinal":
                return Rating(eta, truth["cutpoints"])
        return stats.binom(self.data.n.to_numpy(), special.expit(eta))

    def simulate(self, rng):
        truth = self.draw_parameters(rng)
        y = self.outcome_law(truth).rvs(random_state=rng).ravel()
        return truth | ({"y_missing": y[~self.observed]} if self.missing else {}), y

    def collapsed(self, truth, y):
        """For a Gaussian outcome and these hyperparameters: log p(y), and the posterior of (β, γ, every θ)."""
        q, laws = self.Z.shape[1], [self.effect_law(group, truth) for group in self.kinds]
        prior = linalg.block_diag(np.diag([1, 0.25] + [0.09] * q), *(matrix for _, matrix in laws))
        carry = np.eye(len(prior))
        if q:
            carry[2 + q : 2 + q + len(laws[0][0]), 2 : 2 + q] = laws[0][0]
        mean, prior = carry[:, : 2 + q] @ ([0.3, -0.2] + [0.1] * q), carry @ prior @ carry.T
        design = np.column_stack([self.X, np.zeros((self.n_rows, q)), *map(self.delta, self.kinds)])
        spread, noise = (one[self.observed] for one in self.filters(truth))
        design = spread @ design
        residual = y[self.observed] - spread @ self.data.off.to_numpy() - design @ mean
        total = design @ prior @ design.T + noise @ noise.T
        gain = np.linalg.solve(total, design @ prior).T
        log_density = -(np.linalg.slogdet(total)[1] + residual @ np.linalg.solve(total, residual)) / 2
        return log_density, mean + gain @ residual, prior - gain @ design @ prior


GAUSSIAN = [
    *(Scenario({"g": kind}) for kind in KINDS),
    *(Scenario({"g": kind}, slopes=1) for kind in KINDS),
    Scenario({"g": "Leroux"}, slopes=2, wishart=True),
    Scenario({"g": "ICAR"}, slopes=2, bar="||", wishart=True),
    Scenario({}, lag=True),
    Scenario({"g": "SAR"}, lag=True, slopes=1),
    Scenario({"g": "IID"}, lag=True, within=True),
    Scenario({"g": "Leroux"}, lag=True, missing=True),
    Scenario({}, error=True, missing=True),
    Scenario({"g": "ICAR"}, sigma=True),
    Scenario({"g": "BYM2"}, lag=True, error=True, within=True, missing=True, sigma=True),
    Scenario({"g": "SAR"}, lag=True, covariates=True),
    Scenario({"g": "SAR"}, slopes=1, covariates=True, durbin=True),
    Scenario({"g": "ICAR", "h": "ICAR"}, slopes=1),
    Scenario({"g": "Leroux", "h": "ProperCAR"}, nested=True),
    Scenario({"g": "BYM2", "h": "AR1"}),
    Scenario({"g": "RW2", "h": "ICAR"}, covariates=True),
    Scenario({"g": "RW2"}, slopes=1, covariates=True),
    *(Scenario({"g:t": kind}) for kind in PRODUCTS),
    Scenario({"g:t": "Leroux×AR1"}, slopes=1, lag=True),
    Scenario({"g:t": "ICAR×RW1"}, slopes=1),
    Scenario({"g:t": "ICAR×RW1", "g": "BYM2", "t": "RW1"}),
]


def assert_agree(first, second, name=""):
    """Two sets of (chain, draw) draws have the same distribution function, within 4.5 Monte Carlo errors."""
    import arviz as az

    for cut in np.quantile(np.append(first, second), [0.1, 0.5, 0.9]):
        below = [1.0 * (draws < cut) for draws in (first, second)]
        share = np.mean([one.mean() for one in below])
        error = np.sqrt(share * (1 - share) * sum(1 / float(az.ess(one, method="mean")) for one in below))
        assert abs(below[0].mean() - below[1].mean()) <= 4.5 * error, name
