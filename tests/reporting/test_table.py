import re
from functools import cache

import numpy as np
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.cli import main
from tests.analysis.worlds import invented, sampled, table, town

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


@cache
def fits():
    plain, spatial = spmlm.mlm("y ~ x", table()), spmlm.mlcar("y ~ x * C(firm) + (1 | area)", table(), town())
    return {"plain": sampled(plain), "spatial": sampled(spatial)}


def numbers(cell):
    return [float(number) for number in re.findall(r"-?[\d.]+(?:e[-+]\d+)?", cell)]


def alone(fit, **options):
    return spmlm.table(fit, comparison=False, **options)["model"]


def test_the_figures_are_those_of_the_draws_and_of_compare():
    found = spmlm.table(fits(), digits=5, prob=0.8, leave_out="firm")
    posterior = fits()["spatial"].idata.posterior
    for label, draws in {
        "x": posterior["beta"].sel(coefficient="x"),
        "SD (area)": np.sqrt(posterior["sigma2_area"]),
        "SD (residual)": np.sqrt(posterior["sigma2_e"]),
        "Dependence λ (area)": posterior["lambda_area"],
    }.items():
        expected = [float(draws.mean()), *np.quantile(draws, [0.1, 0.9])]
        assert numbers(found.loc[label, "spatial"]) == pytest.approx(expected, abs=1e-5)
    assert "80% equal-tailed" in " ".join(found.attrs["notes"])
    facts = found.loc[["Rows", "Areas (area)", "Structure (area)"]].to_dict("list")
    assert facts == {"plain": ["60", "", ""], "spatial": ["60", f"{table().area.nunique()} of 16", "Leroux"]}
    for group, which in ((None, ""), ("firm", " (firm left out)")):
        best, other = spmlm.compare(fits(), leave_out=group, evidence=False).itertuples()
        assert numbers(found.loc[f"LOO elpd{which}", best.Index]) == pytest.approx([best.elpd_loo, best.se], abs=0.05)
        gaps = found.loc[f"Difference{which}"]
        assert numbers(gaps[other.Index]) == pytest.approx([other.elpd_diff, other.dse], abs=0.05)
        assert gaps[best.Index] == "best"


def test_models_of_different_rows_get_no_comparison_but_its_reason():
    fewer = invented(spmlm.mlm("count ~ x", table().head(50), family="poisson"))
    with pytest.warns(spmlm.DataWarning, match="withheld.*different rows"):
        found = spmlm.table([fits()["plain"], fewer])
    assert found.loc["Outcome"].to_dict() == {"(1)": "y", "(2)": "count"}
    assert not {"LOO elpd", "WAIC", "DIC"} & set(found.index)
    assert "different rows: 60 and 50" in " ".join(found.attrs["notes"])


def test_a_fit_that_chose_its_borders_gets_no_scores():
    model = spmlm.area_lag("y ~ x + (1 | area)", table(), town())
    adapted = spmlm.adapt(model, max_rounds=1, draws=100, tune=100, random_seed=1, progressbar=False)
    with pytest.warns(spmlm.DataWarning, match="scores of cut are withheld"):
        found = spmlm.table({"plain": fits()["plain"], "cut": adapted})
    scores = found.loc[["LOO elpd", "WAIC", "DIC"]]
    assert (scores != "").all().to_dict() == (scores != "").any().to_dict() == {"plain": True, "cut": False}


@pytest.mark.parametrize(
    ("hide", "gone"),
    [("C(firm)", "^C"), ("firm", "^C"), (["C(firm) : x"], "^x:"), ("x", "^x$"), ("*T.q]", r"T\.q"), ("Rows", "Rows")],
)
def test_hide_leaves_out_just_what_it_names(hide, gone):
    whole = alone(fits()["spatial"])
    assert alone(fits()["spatial"], hide=hide).equals(whole[~whole.index.str.contains(gone)])


def test_the_note_says_which_models_have_a_hidden_term():
    notes = spmlm.table(fits(), hide="firm", comparison=False).attrs["notes"]
    assert "Fitted but not shown: firm (4 coefficients) in spatial." in notes


@pytest.mark.parametrize("unit", [1e-12, 1e-4, 1, 1e5, 1e12])
def test_the_default_digits_show_an_interval_in_any_units(unit):
    draws = np.random.default_rng(0).normal(3, 0.1, (2, 200, 1)) * unit
    shown = numbers(alone(invented(spmlm.mlm("y ~ x", table()), beta=draws))["x"])
    assert shown == pytest.approx([draws.mean(), *np.quantile(draws, [0.025, 0.975])], abs=0.02 * unit)


def test_ratios_fixed_values_and_means_that_a_tail_decides():
    model = spmlm.mlcar("count ~ x + (1 | area)", table(), town(), family="negative_binomial")
    alpha = np.r_[np.linspace(1, 3, 399), 1e9].reshape(2, 200)
    fit = invented(model, alpha=alpha, lambda_area=0.9)
    found, slope = alone(fit, ratios=True, digits=3), fit.idata.posterior["beta"].sel(coefficient="x")
    assert numbers(found["x (rate ratio)"]) == pytest.approx(np.quantile(np.exp(slope), [0.5, 0.025, 0.975]), abs=1e-3)
    assert found["Shape α"].startswith(f"{np.median(alpha):.3f}†")
    assert found["Dependence λ (area)"] == "0.900 (fixed)"


def test_chains_that_should_not_be_trusted_are_mentioned():
    fit = invented(spmlm.mlm("y ~ x", table()), beta=np.random.default_rng(0).normal([[[0]], [[9]]], 1, (2, 200, 2)))
    with pytest.warns(spmlm.ConvergenceWarning):
        assert "failed a check of convergence" in spmlm.table(fit, comparison=False).attrs["notes"][-1]


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"hide": "C(frim)"}, r"Did you mean 'C\(firm\)'"),
        ({"hide": 3}, "names of terms"),
        ({"labels": {"xx": "Size"}}, "Did you mean 'x'"),
        ({"digits": -1}, "decimals"),
        ({"prob": 95}, "pass 0.95"),
        ({"ratios": True}, "logit or log link"),
        ({"leave_out": "aera"}, "area"),
        ({"path": "models.pdf"}, "'.tex', '.docx'"),
    ],
)
def test_bad_options_are_refused(options, words):
    with pytest.raises(spmlm.InputError, match=words):
        spmlm.table(fits(), **options)


def test_the_command_gives_the_library_s_table(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    for name, fit in fits().items():
        fit.save(f"{name}.nc")
    command = ["table", "plain.nc", "spatial.nc", "--hide", "firm", "--digits", "0", "--label", "x", "Size"]
    command += ["--no-comparison"]
    options = {"hide": "firm", "digits": 0, "labels": {"x": "Size"}, "comparison": False}
    assert main(command) == 0
    assert spmlm.table(fits(), **options).to_string() in capsys.readouterr().out
    assert main([*command, "--names", "A", "B", "-o", "command.md"]) == 0
    spmlm.table(dict(zip("AB", fits().values(), strict=True)), "library.md", **options)
    assert (tmp_path / "command.md").read_bytes() == (tmp_path / "library.md").read_bytes()
    assert main([*command, "--names", "A"]) == 2
