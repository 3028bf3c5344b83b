"""The other contestants. Each takes a seed, and gives its draws by name, as (chain, draw), and its seconds."""

import shutil
import subprocess
import tempfile
from collections.abc import Callable
from pathlib import Path
from typing import TypeAlias

import numpy as np
import nutpie
import pandas as pd
import pymc as pm
from scipy import sparse
from scipy.io import mmwrite
from threadpoolctl import threadpool_limits

from benchmarks.baseline import sample_hsar
from benchmarks.timing import sized, timed
from spmlm_pymc._compat import group_of
from spmlm_pymc.analysis.posterior import scalars
from spmlm_pymc.backend import spec_of
from spmlm_pymc.fitting.sampling import read_options
from spmlm_pymc.geography import row_standardise
from spmlm_pymc.samplers import nuts
from spmlm_pymc.spec import ModelSpec

Contestant: TypeAlias = Callable[[int], tuple[dict[str, np.ndarray], float]]


def _names(spec: ModelSpec) -> list[str]:
    """The coefficients, then the effects' variance, λ and any φ."""
    group = spec.group().name
    return [
        *(f"beta[{name}]" for name in spec.coefficients),
        f"sigma2_{group}[Intercept]",
        f"lambda_{group}",
        f"phi_{group}",
    ]


def numpy_baseline(spec: ModelSpec, iterations: int = sized(10_000, 100), chains: int = 4) -> Contestant:
    """Only its coefficients count: its ρ and λ mix worse."""
    rows, group = spec.rows, spec.group()
    data = (
        rows.y,
        rows.X,
        rows.projectors[group.name].codes,
        spec.dependence.lag.matrix,
        row_standardise(group.structure.links).toarray(),
    )

    def run(seed: int) -> tuple[dict[str, np.ndarray], float]:
        with threadpool_limits(1):  # its matrices are too small for threads to help
            found, seconds = timed(
                lambda: [sample_hsar(*data, iterations, 10 * seed + i)["beta"] for i in range(chains)]
            )
        return dict(zip(_names(spec), np.array(found)[:, iterations // 10 :].transpose(2, 0, 1), strict=False)), seconds

    return run


def has_r_package(package: str) -> bool:
    probe = ["Rscript", "-e", f"library({package})"]
    return bool(shutil.which("Rscript")) and not subprocess.run(probe, capture_output=True).returncode


def r_package(package: str, spec: ModelSpec, iterations: int) -> Contestant | None:
    """None where R or the package is not installed. Starting R and loading the package are not counted."""
    if not has_r_package(package):
        return None
    rows, group = spec.rows, spec.group()

    def run(seed: int) -> tuple[dict[str, np.ndarray], float]:
        with tempfile.TemporaryDirectory() as name:
            folder, links = Path(name), (group.structure.space if group.panel else group.structure).links
            table = (
                pd.DataFrame(rows.X[:, 1:])
                .add_prefix("x")
                .assign(y=rows.y, area=rows.projectors[group.name].codes + 1, shift=rows.offset)
            )
            table.to_csv(folder / "rows.csv", index=False)
            mmwrite(folder / "areas.mtx", row_standardise(links) if spec.dependence.lag else links, symmetry="general")
            if spec.dependence.lag:
                mmwrite(folder / "lag.mtx", spec.dependence.lag.matrix, symmetry="general")
            script = Path(__file__).with_name("peers.R")
            subprocess.run(
                ["Rscript", script, package, folder, str(sized(iterations, 200)), str(seed), spec.family.name],
                check=True,
                capture_output=True,
            )
            draws = dict(zip(_names(spec), np.loadtxt(folder / "draws.txt").T[:, None], strict=False))
            return draws, float((folder / "seconds.txt").read_text())

    return run


def our_nuts(model: pm.Model, draws: int) -> Contestant:
    """With `fit`'s settings. It is compiled once, and that is not counted."""
    compiled = nutpie.compile_pymc_model(model)

    def run(seed: int) -> tuple[dict[str, np.ndarray], float]:
        trace, seconds = timed(
            lambda: nuts.run(compiled, read_options({"draws": draws, "random_seed": seed, "progressbar": False})[1])
        )
        return dict(scalars(spec_of(model), group_of(trace, "posterior")[list(spec_of(model).variables)])), seconds

    return run


def pymc_logit(spec: ModelSpec) -> Contestant:
    """The Leroux logit as its equations read, under nutpie's defaults. Compiling it is not counted."""
    rows, group = spec.rows, spec.group()
    laplacian = sparse.csgraph.laplacian(group.structure.links).toarray()
    with pm.Model() as model:
        beta = pm.Normal("beta", 0, 1000**0.5, shape=rows.X.shape[1])
        variance, lam = pm.InverseGamma("variance", 0.01, 0.01), pm.Uniform("lam")
        precision = (lam * laplacian + (1 - lam) * np.eye(len(laplacian))) / variance
        theta = pm.MvNormal("theta", np.zeros(len(laplacian)), tau=precision)
        pm.Bernoulli("y", logit_p=rows.X @ beta + theta[rows.projectors[group.name].codes], observed=rows.y)
    compiled = nutpie.compile_pymc_model(model)

    def run(seed: int) -> tuple[dict[str, np.ndarray], float]:
        trace, seconds = timed(lambda: nutpie.sample(compiled, chains=4, seed=seed, progress_bar=False)["posterior"])
        draws = [*trace["beta"].to_numpy().transpose(2, 0, 1), trace["variance"].to_numpy(), trace["lam"].to_numpy()]
        return dict(zip(_names(spec), draws, strict=False)), seconds

    return run
