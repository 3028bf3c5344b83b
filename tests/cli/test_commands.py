"""Estimates, predictions, comparisons, time and linked rows from the command line, against the library."""

import io
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import spmlm_pymc as spmlm
from tests.cli.test_cli import FIT, KERNEL, ON_MAP, edit_sales, folder, run  # noqa: F401

# ruff: noqa: F811
pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
OPTIONS = ON_MAP[2:]


def test_estimates_of_the_fitted_rows_and_of_a_population(run):
    census = pd.read_csv("sales.csv").assign(people=lambda rows: rows.index % 7)
    census.to_csv("census.csv", index=False)
    run(*ON_MAP, "--estimates", "own.gpkg", "--original-scale", "log", "--above", "2e5", "--save", "fit.nc")
    fit, written = spmlm.load("fit.nc"), gpd.read_file("own.gpkg").set_index("area")
    assert_allclose(written.drop(columns="geometry"), fit.aggregate(original_scale="log", above=2e5))
    assert written.geom_equals(gpd.read_file("areas.geojson").set_index("area").geometry, align=True).all()

    run(*ON_MAP, "--estimates", "kinds.csv", "--population", "census.csv", "--by", "kind", "--size", "people")
    expected = fit.aggregate(census, by="kind", size="people")
    assert_allclose(pd.read_csv("kinds.csv", index_col="kind"), expected)
    printed = run("predict", "fit.nc", "census.csv", "--by", "kind", "--size", "people").out
    assert_allclose(pd.read_csv(io.StringIO(printed), index_col="kind"), expected)
    run("predict", "fit.nc", "census.csv", "--output", "rows.csv")
    assert_allclose(pd.read_csv("rows.csv").iloc[:, -8:], fit.predict(census))


def test_compare_answers_both_questions(run):
    for model in ("mlm", "mlcar"):
        run(*ON_MAP, "--model", model, "--save", f"{model}.nc")
    out = run("compare", "mlm.nc", "mlcar.nc", "--report", "both.html").out
    expected = spmlm.compare({name: spmlm.load(f"{name}.nc") for name in ("mlm", "mlcar")}, leave_out="area")
    assert f"{expected.index[0]} predicts a new area best" in out
    assert f"{-expected.elpd_diff.min():.1f} ±" in out
    assert "Which predicts a new row?" in Path("both.html").read_text("utf-8")


@pytest.mark.parametrize(
    ("terms", "flags", "names"),
    [
        ("(1 | area)", [], ["lambda_area:year", "phi_area:year"]),
        ("(1 | area:year)", ["--model", "mlm"], ["phi_area:year"]),
        ("(1 | area) + (1 | year) + (1 | area:year)", ["--model", "micar", "--time-model", "rw1"], []),
    ],
)
def test_time(run, terms, flags, names):
    edit_sales(lambda sales: sales.assign(year=2001 + sales.index % 4))
    outputs = ["--effects", "cells.gpkg", "--save", "fit.nc", "--report", "page.html"]
    run("fit", f"log_price ~ {terms}", *OPTIONS, "--time", "year", *flags, *outputs)
    fit, cells = spmlm.load("fit.nc"), gpd.read_file("cells.gpkg").set_index(["area", "year"])
    assert [name for name in fit.summary().index if name.startswith(("lambda", "phi"))] == names
    assert_allclose(cells["mean"], fit.effects(group="area:year")["mean"])
    assert cells.geometry.to_wkb().groupby("area").nunique().eq(1).all()
    assert all(caption in Path("page.html").read_text("utf-8") for caption in (": 2004<", ": over time<"))


@pytest.mark.parametrize(("dependence", "names"), [("error", ["rho_e"]), ("both", ["rho", "rho_e"])])
def test_spatial_errors_and_lagged_covariates(run, dependence, names):
    run("fit", "log_price ~ size + lag(size)", *FIT[2:], *KERNEL, "--dependence", dependence, "--save", "fit.nc")
    fit = spmlm.load("fit.nc")
    assert fit.summary().index[2 : 3 + len(names)].tolist() == ["beta[lag(size)]", *names]


def test_prediction_given_the_neighbours(run):
    sales = pd.read_csv("sales.csv").assign(sale=lambda rows: [f"s{i}" for i in rows.index])
    graph = spmlm.kernel_weights(sales.set_index("sale"), ["x", "y"], bandwidth=500, threshold=500)
    spmlm.Areas(graph.transform("b")).write("sales.gal")
    sales[20:].to_csv("sales.csv", index=False)
    sales[:20].to_csv("new.csv", index=False)
    weights = ["--weights", "sales.gal", "--row-id", "sale"]
    run("fit", "log_price ~ size", *FIT[2:], *weights, "--dependence", "error", "--save", "fit.nc")
    run("predict", "fit.nc", "new.csv", *weights, "--given", "fitted", "-o", "out.csv")
    expected = spmlm.load("fit.nc").predict(sales[:20].set_index("sale"), lag=graph.transform("b"), given="fitted")
    assert_allclose(pd.read_csv("out.csv")["mean"], expected["mean"])


@pytest.mark.parametrize(
    ("formula", "flags", "expected"),
    [
        ("stars ~ size + (1 | area)", ["--family", "ordinal"], "cutpoints[0|1]"),
        ("log_price ~ size + (1 | area)", ["--family", "student-t"], "\nnu "),
        ("stars ~ (1 | area)", ["--family", "zero-inflated-poisson", "--exposure", "size"], "zero_share"),
        ("hidden ~ (1 | area)", ["--family", "poisson", "--suppressed", "1", "2"], "missing counts lie in 1 to 2"),
        ("log_price ~ (1 | area)", ["--se", "size"], "known standard errors"),
        ("log_price ~ (1 | area)", ["--adapt", "--rule", "steps", "--fdr", "0.1"], "newly_cut"),
    ],
)
def test_families_and_rules(run, formula, flags, expected):
    stars = np.arange(400) % 5
    edit_sales(lambda sales: sales.assign(stars=stars, hidden=np.where(np.isin(stars, [1, 2]), np.nan, stars)))
    assert expected in run("fit", formula, *OPTIONS, *flags, "--estimates", "out.csv").out
    assert pd.read_csv("out.csv")["area"].nunique() == 60


def test_a_parquet_folder_is_a_table(run):
    pd.read_csv("sales.csv").assign(year=lambda rows: rows.index % 3).to_parquet("parts", partition_cols=["year"])
    assert "beta[year] " in run("fit", "log_price ~ year + (1 | area)", "parts", *OPTIONS[1:]).out


@pytest.mark.parametrize(
    ("argv", "message"),
    [
        ([*ON_MAP, "--rule", "steps"], "--rule belongs to --adapt"),
        ([*ON_MAP, "--by", "kind"], "--by belongs to --estimates"),
        ([*ON_MAP, "--estimates", "out.csv", "--size", "people"], "no column 'people'"),
        ([*ON_MAP, "--estimates", "out.txt"], "table format"),
        ([*ON_MAP, "--estimates", "sales.csv"], "would overwrite"),
        ([*ON_MAP, "--time", "year"], "no column 'year'"),
        ([*ON_MAP, "--time", "new", "--model", "area-lag"], "too dense"),
        ([*ON_MAP, "--dependence", "error"], "needs a kernel"),
        (["predict", "absent.nc", "sales.csv"], "no file"),
        (["compare", "sales.csv", "sales.csv"], "named twice"),
    ],
)
def test_bad_input(run, argv, message):
    assert message in run(*argv, status=2).err


def test_contrasts_slopes_curves_and_standardised_estimates(run):
    run("fit", "log(price) ~ log(size) + kind + (1 | area)", *OPTIONS, "--save", "fit.nc")
    fit, standard = spmlm.load("fit.nc"), pd.read_csv("sales.csv")["kind"].value_counts()
    standard.to_csv("standard.csv")
    first = standard.index[0]
    for command, expected in [
        (
            f"contrast fit.nc --set size*=1.1 --reference kind={first} --by kind --scale ratio --original-scale",
            fit.contrast({"size": lambda rows: 1.1 * rows["size"]}, {"kind": first}, by="kind", scale="ratio"),
        ),
        ("contrast fit.nc sales.csv --slopes --per 100", fit.slopes(per=100)),
        ("contrast fit.nc --curve size --at 50 90 --reference 70", fit.curve("size", at=[50, 90], reference=70)),
        (
            "predict fit.nc sales.csv --by area --standard standard.csv --per 10 --new",
            fit.aggregate("sales.csv", standard=standard, per=10, new=True),
        ),
    ]:
        assert_allclose(pd.read_csv(io.StringIO(run(*command.split()).out), index_col=0), expected)
