"""The memory that `compare` needs beyond its fits, on simulated data of 25,000 rows under 4,000 draws."""

import time
import tracemalloc
import warnings

from libpysal.graph import Graph

import spmlm_pymc as spmlm

TARGET = 2**30


def main() -> None:
    sales = spmlm.datasets.simulated_sales(n_areas=500, rows_per_area=50)

    lag = Graph.build_knn(sales.data[["x", "y"]].to_numpy(), k=6)
    models = {
        "mlcar": spmlm.mlcar(sales.formula, sales.data, sales.areas),
        "hsar": spmlm.hsar(sales.formula, sales.data, sales.areas, lag=lag),
    }
    fits = {name: spmlm.fit(model, random_seed=1, progressbar=False) for name, model in models.items()}

    # NumPy reports its arrays to tracemalloc, which unlike the resident size is not hidden by the sampler's own peak.
    tracemalloc.start()
    start = time.perf_counter()
    with warnings.catch_warnings(action="ignore", category=spmlm.DataWarning):
        spmlm.compare(fits)
    seconds, peak = time.perf_counter() - start, tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()

    info = fits["hsar"].info
    print(
        f"compare of {len(fits)} fits, {len(sales.data):,} rows × {info['chains'] * info['draws']:,} draws: "
        f"{peak / 2**20:,.0f} MiB beyond the fits, in {seconds:.1f} s. "
        f"Target: under {TARGET / 2**20:,.0f} MiB, {'met' if peak < TARGET else 'MISSED'}."
    )
