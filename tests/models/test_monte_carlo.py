import json

import numpy as np
import pandas as pd
import pytest
from scipy.io import mmread

from benchmarks import cases
from spmlm_pymc import InputError

SETTINGS = {"seed": 1, "draws": 100, "tune": 100, "chains": 2}


@pytest.fixture
def study(script):
    return script("monte_carlo_2015")


def standardised(path):
    weights = mmread(path, spmatrix=False).toarray()
    return weights / np.maximum(weights.sum(axis=1, keepdims=True), 1e-300)


def test_simulated_data_follows_the_papers_equations(study):
    cases.downloaded()
    W, M = (standardised(cases.path("beijing") / name) for name in ("W.mtx", "M.mtx"))
    rng, u, noise = np.random.default_rng(0), [], []
    for _ in range(20):
        rows, theta = study.simulate(0.6, 0.9, rng)
        home = pd.factorize(rows["district_id"], sort=True)[0]
        u.append(theta - 0.9 * M @ theta)
        noise.append(rows.y - 0.6 * W @ rows.y - (2 - 2 * rows.x1 + 3 * rows.x2 + rows.x3) - theta[home])
    for values, variance in ((u, 0.4), (noise, 0.8)):
        assert np.mean(np.square(values)) == pytest.approx(variance, rel=4 * np.sqrt(2 / np.size(values)))


def test_bias_rmse_and_coverage_follow_their_definitions(study):
    def record(interval):
        fit = {"estimates": {"x1": interval, "rho": [0.1, -0.1, 0.2]}, "correlation": 1, "r_hat": 1, "ess": 1}
        return {"task": [0.0, 0.4, 0], "fits": {"HSAR": fit}}

    table, _ = study.tabulate([record([-2.6, -3, -2.1]), record([-1.8, -2.1, -1.5])])  # 30% and −10% off −2
    assert table.loc["HSAR", 0, 0.4, "x1"].tolist() == pytest.approx([10, np.sqrt(500), 50])
    assert table.loc["HSAR", 0, 0.4, "rho"].tolist() == pytest.approx([np.nan, np.nan, 100], nan_ok=True)


def test_an_interrupted_study_goes_on_to_the_same_results(study, tmp_path, capsys):
    cases.downloaded()
    options = ["--out", str(tmp_path), "--replications", "2", "--draws", "100", "--workers", "1"]
    whole = study.main(options)
    assert (whole["bias"].loc["plain", "sigma2_u"][0.8] > 500).all()
    assert whole["coverage"].loc["HSAR"].mean(axis=None) > 85

    path = tmp_path / "replications.jsonl"
    lines = path.read_text().splitlines(keepends=True)
    path.write_text("".join(lines[:-3]) + lines[-3][:100])
    resumed = study.main(options)
    assert "This run made 6 of them" in " ".join(capsys.readouterr().out.split())
    assert len([json.loads(line) for line in path.read_text().splitlines()]) == 1 + 40
    for name, table in whole.items():
        pd.testing.assert_frame_equal(resumed[name], table)


@pytest.mark.parametrize(
    ("text", "message"),
    [(json.dumps({**SETTINGS, "seed": 2}) + '\n{"task', "holds results for"), ("{}\nnot json\n", "damaged")],
)
def test_other_results_are_refused_and_left_alone(study, tmp_path, text, message):
    path = tmp_path / "replications.jsonl"
    path.write_text(text)
    with pytest.raises(InputError, match=message):
        study.resume(path, SETTINGS)
    assert path.read_text() == text


@pytest.mark.slow
def test_workers_do_not_change_the_results(study):
    cases.downloaded()
    tasks = [study.Task(0.4, 0.6, replication) for replication in range(3)]
    alone, pooled = ([one["fits"] for one in study.replicate_all(tasks, SETTINGS, workers)] for workers in (1, 2))
    assert alone == pooled
    assert alone[0] != alone[1]
