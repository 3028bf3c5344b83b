"""Each paper's script, with few draws, against published values, exact posteriors or a simulation's truth."""

import pytest

from benchmarks import cases
from tests import references

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")


@pytest.fixture
def redo(script, tmp_path):
    def tables(name, *options):
        found = script(name).main(["--out", str(tmp_path), "--draws", "250", *map(str, options)])
        assert list(tmp_path.glob("*.png"))
        return found

    return tables


def test_2015_agrees_with_the_published_tables(redo):
    cases.downloaded()
    tables = redo("hsar_2015")
    for model in ("hsar", "plain"):
        ours, paper = tables[model]["ours"], tables[model]["paper"]
        # The paper's chains are worth some 20 to 40 draws of their slowest parameters: an error of 0.2 sd.
        assert ((ours["mean"] - paper["mean"]).abs() < 0.5 * paper["sd"]).all()
    impacts = tables["impacts"]
    gaps = (impacts["ours"] - impacts["paper"]).abs().max(axis=1)
    assert (gaps < 0.5 * tables["hsar"]["paper", "sd"][gaps.index]).all()


def test_2016_prefers_spatial_effects_and_recovers_the_variances(redo, capsys):
    tables = redo("random_slopes_2016")
    assert tables["criteria"].index[-2:].str.startswith("plain").all()
    found = tables["default priors"]
    assert ((found["mean"] - found["truth"]).abs() < 0.75 * (found["upper"] - found["lower"])).all()  # 3 sd
    assert "not the paper's data" in capsys.readouterr().out


def test_2019_finds_the_planted_boundaries(redo):
    planted = redo("adaptive_2019")["planted"].to_numpy()
    assert planted.trace() > 0.99 * planted.sum()


def test_2019_reads_price_paid_data(redo):
    folder = cases.path("liverpool")
    files = ["--sales", folder / "sales.csv", "--areas", folder / "lsoa.gpkg", "--table", folder / "lsoa.csv"]
    tables = redo("adaptive_2019", *files, "--id", "LSOA11CD", "--covariates", "center(unemp)")
    assert tables["findings"].loc["borders", "ours"] == 837
    assert tables["premiums"]["−100 β"].is_monotonic_increasing  # as the paper's are


def test_2019_refuses_half_of_the_files(redo, capsys):
    with pytest.raises(SystemExit):
        redo("adaptive_2019", "--sales", "sales.csv")
    assert "needs all of" in capsys.readouterr().err


def test_the_logit_agrees_with_the_exact_posterior(redo):
    cases.downloaded()
    found = redo("logit_slides")["estimates"]
    exact = references.posterior("brfss_leroux_logit").quantiles()
    for name in ("beta[age10]", "beta[male]", "beta[college]"):
        lower, median, upper = exact.loc[name]
        assert found.loc[name, "mean"] == pytest.approx(median, abs=0.1 * (upper - lower))
