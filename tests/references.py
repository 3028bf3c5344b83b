"""The exact posteriors of real data that the samplers are held to.

`python -m tests.references` prints the quantiles of every case whose data is here. It also takes the names of cases.
The package reads the data and finds the neighbours. `tests/exact.py` does the rest.
"""

import sys
import warnings
from functools import cache

import numpy as np
import pandas as pd

import spmlm_pymc as spmlm
from benchmarks import cases
from tests.exact import Problem

ALL = [*cases.BUNDLED, *cases.REFERENCE]


def adjacency(areas):
    return pd.DataFrame(1.0 * (areas.graph.sparse.toarray() > 0), areas.ids, areas.ids)


def problem(case):
    """The same model as `cases.model(case)`, written as arrays."""
    match case:
        case "us_mlcar":
            rows, states, _ = cases.us_states()
            slope = rows[["decade"]]
            return Problem(rows.log_relative, slope, rows.state, adjacency(states), "Leroux", slopes=slope)
        case "us_hsar":
            rows, states, W = cases.us_states()
            return Problem(rows.log_relative, rows[["decade"]], rows.state, adjacency(states), "SAR", W=W)
        case "st_louis_poisson":
            rows, counties = cases.st_louis()
            options = {"family": "poisson", "offset": np.log(rows.expected.to_numpy())}
            return Problem(rows.homicides, rows[["deprivation"]], rows.county, adjacency(counties), "Leroux", **options)
        case "liverpool_area_lag":
            rows, areas, _ = cases.liverpool()
            X, Z = rows[["flat", "semi", "terrace", "newbuild", "leasehold"]], areas.table[["unemp", "crime", "Ethnic"]]
            return Problem(np.log(rows.price), X, rows.LSOA11CD, adjacency(areas), "SAR", Z=Z)
        case "brfss_leroux_logit":
            rows, areas, _ = cases.king_county()
            X = rows[["age10", "male", "college"]]
            return Problem(rows.obese, X, rows.hracode, adjacency(areas), "Leroux", family="bernoulli")
    rows, areas, lag, fixed = cases.beijing()
    X, W = rows[fixed.partition(" ~ ")[2].split(" + ")], lag.sparse.toarray()
    kind, options = {
        "beijing_mlm": ("IID", {}),
        "beijing_hsar": ("SAR", {"W": W}),
        "beijing_hsar_isolate_intercept": ("SAR", {"W": W}),
        "beijing_mlcar": ("Leroux", {"slopes": rows[["cbd"]]}),
        "beijing_micar": ("ICAR", {"slopes": rows[["cbd"]]}),
    }[case]
    X = X.assign(isolate=W.sum(axis=1) == 0) if "isolate" in case else X
    return Problem(rows.lnprice, X, rows.district_id, adjacency(areas), kind, **options)


@cache
def posterior(case):
    return problem(case).posterior(4000 if case in cases.BUNDLED else 12_000, np.random.default_rng(0))


if __name__ == "__main__":
    warnings.simplefilter("ignore", spmlm.DataWarning)
    if unknown := set(sys.argv[1:]) - set(ALL):
        sys.exit(f"No case is called {', '.join(unknown)}. Choose among {', '.join(ALL)}.")
    for case in sys.argv[1:] or ALL:
        try:
            found = posterior(case)
        except cases.Unavailable as reason:
            print(f"== {case}\nSkipped: {reason}\n")
        else:
            print(f"== {case}, from an effective {found.ess:,.0f} draws\n{found.quantiles().to_string()}\n", flush=True)
