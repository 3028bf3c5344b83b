"""Files of format 2 give what they gave, although the reading of periods and the default priors have been corrected."""

import json
from pathlib import Path

import numpy as np
import pytest

import spmlm_pymc as spmlm
from tests.storage.format_2.make import priors, tables

FOLDER = Path(__file__).with_name("format_2")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())
# LOO integrates these BYM2 effects on a random lattice, whose orientation follows the sign of a singular vector. So its
# scores repeat only to within their Monte Carlo error.
ON_A_LATTICE = ("bym2", "suppressed")


def without_wrong_rows(table, expected):
    """The release gave a walk's step variance as a share of the variance, and a cell's own rate as a ratio."""
    walk = not table.index.str.startswith("lambda").any()
    wrong = ("rate_ratio[kind[flat]]", "rate_ratio[kind[house]]", *["vpc_t", "vpc_area:t"] * walk)
    kept = [i for i, label in enumerate(expected["labels"]) if label not in wrong]
    columns = {column: np.take(values, kept) for column, values in expected["columns"].items()}
    labels, rows = np.take(expected["labels"], kept).tolist(), expected["rows"] - len(expected["labels"]) + len(kept)
    right = {"at": np.take(expected["at"], kept), "labels": labels, "rows": rows, "columns": columns}
    return table.drop(list(wrong), errors="ignore"), right


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize("name", EXPECTED)
@pytest.mark.fixed_seeds
def test_an_old_file_answers_as_its_fit_did_and_so_does_a_new_copy(name, tmp_path):
    old = spmlm.load(FOLDER / f"{name}.nc")
    old.save(tmp_path / "new.nc")
    for fit in (old, spmlm.load(tmp_path / "new.nc")):
        assert priors(fit) == EXPECTED[name]["priors"]
        for kind, table in tables(name, fit, scored=fit is old).items():
            expected = EXPECTED[name]["tables"][kind]
            if kind == "summary":
                table, expected = without_wrong_rows(table, expected)
            found = table.iloc[expected["at"]]
            assert (len(table), [str(label) for label in found.index]) == (expected["rows"], expected["labels"])
            for column, values in expected["columns"].items():
                if name in ON_A_LATTICE and column == "pareto_k":  # which reads only the 6 largest of 30 weights
                    continue
                error = 0.02 if name in ON_A_LATTICE and column in ("elpd_loo", "p_loo", "cpo", "log_cpo") else 1e-9
                np.testing.assert_allclose(found[column], values, rtol=1e-6, atol=error, err_msg=f"{kind}: {column}")
