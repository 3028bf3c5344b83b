import re
import shutil
import subprocess
import sys
from pathlib import Path

import geopandas as gpd
import pandas as pd
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.cli import main
from spmlm_pymc.cli.notes import in_flags

DATA = Path(__file__).parents[2] / "data"
FORMULA = "log_price ~ log(size) + (1 | area)"
FIT = ["fit", FORMULA, "sales.csv", "--seed", "1", "--draws", "300", "--tune", "200", "--quiet"]
ON_MAP = [*FIT, "--areas", "areas.geojson"]
KERNEL = ["--coords", "x", "y", "--bandwidth", "200", "--threshold", "300"]
CHECK = ["check", "sales.csv", "--areas", "areas.geojson"]


@pytest.fixture(autouse=True)
def folder(tmp_path, monkeypatch):
    pd.read_csv(DATA / "simulated_sales.csv").iloc[::3].to_csv(tmp_path / "sales.csv", index=False)
    shutil.copy(DATA / "simulated_areas.geojson", tmp_path / "areas.geojson")
    monkeypatch.chdir(tmp_path)


@pytest.fixture
def run(capsys):
    def run(*argv, status=0):
        found, printed = main(argv), capsys.readouterr()
        assert found == status, printed.err
        return printed

    return run


def edit_sales(change):
    change(pd.read_csv("sales.csv")).to_csv("sales.csv", index=False)


def edit_map(change):
    change(gpd.read_file("areas.geojson")).to_file("areas.geojson")


@pytest.mark.filterwarnings("ignore::spmlm_pymc.ConvergenceWarning")
def test_fit_gives_what_the_library_gives(run):
    edit_map(lambda areas: areas.sample(frac=1, random_state=0))
    out, err = run(*ON_MAP, "--effects", "effects.gpkg", "--report", "report.html", "--save", "fit.nc")
    areas = spmlm.Areas.read("areas.geojson", id="area")
    fit = spmlm.fit(spmlm.mlcar(FORMULA, "sales.csv", areas), random_seed=1, draws=300, tune=200, progressbar=False)

    printed = float(re.search(r"^lambda_area +(\S+)", out, re.M)[1])
    assert printed == pytest.approx(fit.summary().loc["lambda_area", "mean"], rel=1e-3)
    written = gpd.read_file("effects.gpkg").set_index("area")
    assert written["mean"].to_dict() == pytest.approx(fit.effects()["mean"].to_dict())
    assert written.geom_equals(areas.table.geometry, align=True).all()
    pd.testing.assert_frame_equal(spmlm.load("fit.nc").summary(), fit.summary())
    assert "Effect of area" in Path("report.html").read_text("utf-8")
    assert "Wrote report.html" in err
    assert "Wrote" not in out


@pytest.mark.parametrize(
    ("argv", "expected"),
    [
        (FIT, "IID()"),
        ([*ON_MAP, "--model", "micar", "--priors", "conjugate"], "Priors (conjugate)"),
        ([*ON_MAP, "--model", "area-lag", "--covariates", "crime", "--durbin"], "gamma_area[lag_crime]"),
        ([*ON_MAP, "--model", "area_lag", "--adapt"], "newly_cut"),
        ([*ON_MAP, "--model", "hsar", *KERNEL, "--isolates", "intercept"], "beta[isolate]"),
        (["fit", "log_price ~ size", *FIT[2:], "--model", "sar", *KERNEL], "indirect"),
        (["fit", "new ~ (1 | area)", *ON_MAP[2:], "--model", "spatial-logit", "--draws", "20"], "logit link"),
    ],
)
def test_every_model(run, argv, expected):
    assert expected in run(*argv).out


def test_effects_have_a_column_for_each_term_and_no_formula(run):
    edit_sales(lambda sales: sales.assign(area="=" + sales.area))
    run("fit", "log_price ~ new + (1 + new | area)", *FIT[2:], "--effects", "effects.csv")
    written = pd.read_csv("effects.csv")
    assert {"Intercept_mean", "new_upper", "rows"} < set(written)
    assert written.area.str.startswith("'=").all()


def test_notes_are_plain_and_on_standard_error(run):
    edit_sales(lambda sales: sales.assign(size=sales["size"].mask(sales.index < 3)))
    out, err = run(*ON_MAP, "--draws", "20")
    assert err.startswith("Note: Dropped 3 of 400 rows")
    assert "Raise --draws." in err
    assert all(line.startswith(("Note: ", "Warning: ")) for line in err.splitlines())
    assert "Dropped" not in out


def test_a_map_s_ids_are_found_by_their_text(run):
    edit_map(lambda areas: areas.rename(columns={"area": "code"}))
    assert "Took the map's column 'code'" in run(*CHECK, "--group", "area").err


def test_serial_numbers_are_never_taken_for_ids_unasked(run):
    edit_sales(lambda sales: sales.assign(area=sales.area.str[1:].astype(int)))
    edit_map(lambda areas: areas.assign(serial=range(60, 0, -1)).drop(columns="area"))
    assert "Name its column of ids with --id" in run(*ON_MAP, status=2).err


@pytest.mark.parametrize(
    ("extra", "words"),
    [
        (["--report", "absent/r.html"], "cannot write in the folder absent"),
        (["--save", "."], "is a folder"),
        (["--effects", "./sales.csv"], "would overwrite sales.csv, which is an input"),
        (["--effects", "areas.geojson"], "which is an input"),
        (["--report", "out", "--save", "out"], "the file of --report"),
        (["--effects", "out.docx"], "no table format '.docx'"),
        (["--id", "aera"], "Did you mean 'area'"),
        (["--areas", "absent.gpkg"], "no file 'absent.gpkg'"),
        (["--model", "hsar"], "needs a kernel"),
        (["--model", "sar"], "no area effects"),
        (["--covariates", "crime"], "--model area-lag"),
        (["--family", "binomial"], '--family "binomial" and --trials go together'),
        (["--model", "car"], "invalid choice"),
    ],
)
def test_bad_input_exits_2_before_sampling(run, monkeypatch, extra, words):
    monkeypatch.setattr(spmlm, "fit", lambda *args, **options: pytest.fail("It sampled."))
    out, err = run(*ON_MAP, *extra, status=2)
    assert words in err
    assert not out
    assert sorted(path.name for path in Path().iterdir()) == ["areas.geojson", "sales.csv"]


def test_a_gis_file_of_effects_needs_a_map(run):
    assert "needs geometry" in run(*FIT, "--effects", "effects.gpkg", status=2).err


def test_a_shapefile_may_not_cut_names_short(run):
    assert ".gpkg" in run("fit", "log_price ~ (1 + new | area)", *ON_MAP[2:], "--effects", "e.shp", status=2).err


def test_ctrl_c_exits_130(run, monkeypatch):
    def interrupt(*args, **options):
        raise KeyboardInterrupt

    monkeypatch.setattr(spmlm, "fit", interrupt)
    assert run(*FIT, status=130).err.strip() == "Interrupted."


def test_check_counts_the_match(run):
    edit_sales(lambda sales: sales[~sales.area.isin(["A02", "A07"])])
    n_rows, out = len(pd.read_csv("sales.csv")), run(*CHECK).out
    assert f"{n_rows} of {n_rows} rows, in 58 of 60 areas" in out
    assert "2 areas ('A02', 'A07')" in out


def test_check_names_the_ids_that_the_map_lacks(run):
    edit_sales(lambda sales: sales.replace({"area": {"A02": "B99"}}))
    assert "not among the areas ('B99')" in run(*CHECK, status=2).err


def test_check_reads_a_neighbour_file(run):
    spmlm.Areas.read("areas.geojson", id="area").graph.to_gal("areas.gal")
    assert "in 60 of 60 areas" in run(*CHECK[:-1], "areas.gal", "--group", "area").out


@pytest.mark.parametrize(
    ("message", "expected"),
    [
        ("pass id='code' to Areas.", "pass --id 'code'."),
        ("Raise tune= and draws=.", "Raise --tune and --draws."),
        ("or use read_table(..., sep=, header=).", "or use --sep, --header."),
        ("Raise target_accept=, or", "Raise --target-accept, or"),
    ],
)
def test_remedies_name_flags(message, expected):
    assert in_flags(message) == expected


@pytest.mark.parametrize("argv", [["--help"], ["fit", "--help"]])
def test_help_imports_nothing_heavy(argv):
    done = subprocess.run(
        [sys.executable, "-X", "importtime", "-m", "spmlm_pymc", *argv], capture_output=True, text=True
    )
    assert done.returncode == 0
    assert done.stdout.startswith("usage: spmlm")
    assert not re.search(r"\b(pymc|numpy|pandas)$", done.stderr, re.M)


@pytest.mark.long
def test_the_demo_shows_what_smoothing_gains_and_says_that_it_is_simulated(run):
    errors = dict(re.findall(r"^(raw|plain|spatial) +\d+ +([\d.]+)$", run("demo", "--quiet").out, re.M))
    assert float(errors["spatial"]) < 0.9 * float(errors["plain"]) < 0.6 * float(errors["raw"])
    page = Path("spmlm-demo.html").read_text("utf-8")
    assert "A simulated survey" in page
    assert "spatial predicts a new area best." in page
