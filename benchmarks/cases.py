"""Models of real data, for benchmarks and tests. Nothing here is part of the repository.

Beijing, King County and Glasgow come through `spmlm.datasets`. The others have no loader. They are read from the folder
that the variable SPMLM_CASES names, and `SOURCES` says where to find them.
"""

import os
from functools import cache
from pathlib import Path

import geopandas as gpd
import numpy as np
import pandas as pd
import pooch

import spmlm_pymc as spmlm
from spmlm_pymc.datasets.download import FILES, fetch, r_objects

DOWNLOADS = Path(os.environ.get("SPMLM_DATA") or pooch.os_cache("spmlm-pymc")).expanduser()
SOURCES = {
    "chicago": "the data set chicagoNMMAPS of the R package dlnm",
    "columbus": "the data set oldcol of the R package spdep",
    "election88": "ARM/Ch.14 of stan-dev/example-models, with the states of the R package spData",
    "gambia": "the data set gambia of the R package geoR",
    "georgia": "the data set georgia of the R package geostan",
    "germany": "the data sets Oral and Germany of hrue/r-inla",
    "liverpool": "the Land Registry's sales of 2014 in darribas/gds15, and the LSOAs in darribas/gds_course",
    "lucas": "the data set house of the R package spData",
    "meuse": "the data set meuse of the R package sp",
    "nyc": "knitr/car-iar-poisson of stan-dev/example-models",
    "ohio": "the R package SpatialEpiApp",
    "pennsylvania": "the data set pennLC of the R package SpatialEpi",
    "produc": "the data sets Produc of the R package plm and usaww of splm",
    "scotland": "knitr/car-iar-poisson of stan-dev/example-models",
    "wine": "the data set wine of the R package ordinal",
    "beijing": "the R package HSAR",
    "brfss": "the R package SUMMER",
    "glasgow": "the R package CARBayesdata",
    "weights": "hrue/r-inla, libpysal and the R package spData",
}
# CARBayes centres the effects but keeps their full density, which multiplies the posterior by √(1 − λ)/σ.
# These priors put the same factor on our side.
AS_CARBAYES = spmlm.Priors("conjugate", lam=(1, 1.5), sigma2=(0.51, 0.01))
LUCAS_TERMS = "age + I(age^2) + I(age^3) + log(lotsize) + rooms + log(TLA) + beds + factor(syear)"
BEIJING = ["beijing_mlm", "beijing_hsar", "beijing_hsar_isolate_intercept", "beijing_mlcar", "beijing_micar"]
REFERENCE = [*BEIJING, "liverpool_area_lag", "brfss_leroux_logit"]
BUNDLED = ["us_mlcar", "us_hsar", "st_louis_poisson"]  # Their data comes with libpysal.


class Unavailable(Exception):
    """The data of a case is not on this machine."""


def path(name: str) -> Path:
    """That of a file such as "wine/ratings.csv" among the cases without a loader."""
    if not (folder := os.environ.get("SPMLM_CASES")) or not (found := Path(folder, name)).exists():
        raise Unavailable(f"needs {name} in the folder SPMLM_CASES; it comes from {SOURCES[name.split('/')[0]]}")
    return found


def downloaded() -> Path:
    """The folder that holds all of the loaders' files, if they have been fetched."""
    if lacking := [name for name in FILES if not (DOWNLOADS / name).is_file()]:
        raise Unavailable(f"needs {lacking[0]}; `python -m benchmarks.cases` downloads it, or set SPMLM_DATA")
    return DOWNLOADS


def _loaded(loader, *args):
    try:
        return loader(*args)
    except spmlm.InputError as error:
        raise Unavailable(str(error)) from None


@cache
def beijing():
    """The parcels, the districts, W, and the formula's fixed part."""
    land = _loaded(spmlm.datasets.beijing_land)
    return land.data.assign(cbd=land.data.LogDcbd - 9), land.areas, land.lag, land.formula.rpartition(" + ")[0]


@cache
def liverpool():
    sales = pd.read_csv(path("liverpool/sales.csv")).query("ppd_cat == 'A'")
    kinds = {"flat": sales.type == "F", "semi": sales.type == "S", "terrace": sales.type == "T"}
    kinds |= {"newbuild": sales.new == "Y", "leasehold": sales.duration == "L"}
    sales = sales.assign(**{name: column.astype(float) for name, column in kinds.items()})
    columns = pd.read_csv(path("liverpool/lsoa.csv"), index_col="LSOA11CD")[["unemp", "crime", "Ethnic"]]
    polygons = gpd.read_file(path("liverpool/lsoa.gpkg"))[["LSOA11CD", "geometry"]]
    areas = spmlm.Areas(polygons.join(columns - columns.mean(), on="LSOA11CD"), id="LSOA11CD")
    return sales, areas, f"log(price) ~ {' + '.join(kinds)} + (1 | LSOA11CD)"


@cache
def king_county():
    health = _loaded(spmlm.datasets.king_county_health)
    people = health.data.dropna(subset=["hracode", "obese", "age", "sex", "educau"])
    people = people.assign(
        age10=(people.age - 50) / 10, male=1.0 * (people.sex == "male"), college=1.0 * (people.educau == "college grad")
    )
    return people, health.areas, "obese ~ age10 + male + college + (1 | hracode)"


@cache
def us_states():
    """Every twentieth year of the US states' incomes, the states, and W, which links neighbours in the same year."""
    us = spmlm.datasets.us_income()
    rows = us.data[us.data.year % 20 == 9].reset_index(drop=True)
    home, year = us.areas.positions(rows.state), rows.year.to_numpy()
    return rows, us.areas, (us.areas.graph.sparse.toarray() > 0)[np.ix_(home, home)] * 1.0 * (year[:, None] == year)


@cache
def st_louis():
    """The 39 most populous counties, and the map of all 78. Tiny counts would spoil the reference's weights."""
    homicides = spmlm.datasets.st_louis_homicides()
    return homicides.data.nlargest(39, "person_years"), homicides.areas


def linked_rows(name):
    """Columbus or Lucas County: the rows, and their usual neighbours."""
    return pd.read_csv(path(name), index_col="id"), spmlm.Areas.read(path(name).with_name("neighbours.gal"))


def model(case, priors="conjugate"):
    """One of `BUNDLED` or `REFERENCE`. `tests/references.py` computes their exact posteriors."""
    if case == "us_mlcar":
        rows, states, _ = us_states()
        return spmlm.mlcar("log_relative ~ decade + (1 + decade | state)", rows, states, priors=priors)
    if case == "us_hsar":
        rows, states, lag = us_states()
        return spmlm.hsar("log_relative ~ decade + (1 | state)", rows, states, lag=lag, priors=priors)
    if case == "st_louis_poisson":
        return spmlm.mlcar(
            "homicides ~ deprivation + (1 | county)", *st_louis(), exposure="expected", family="poisson", priors=priors
        )
    if case == "liverpool_area_lag":
        sales, areas, formula = liverpool()
        return spmlm.area_lag(formula, sales, areas, covariates="unemp + crime + Ethnic", priors=priors)
    if case == "brfss_leroux_logit":
        people, areas, formula = king_county()
        return spmlm.spatial_logit(formula, people, areas, priors=priors)
    parcels, areas, lag, fixed = beijing()
    if case == "beijing_mlm":
        return spmlm.mlm(f"{fixed} + (1 | district_id)", parcels, areas, priors=priors)
    if "hsar" in case:
        isolates = "intercept" if "isolate" in case else "zero"
        return spmlm.hsar(f"{fixed} + (1 | district_id)", parcels, areas, lag=lag, isolates=isolates, priors=priors)
    factory = spmlm.mlcar if case == "beijing_mlcar" else spmlm.micar
    return factory(f"{fixed} + (1 + cbd | district_id)", parcels, areas, priors=priors)


# Counts and ratings. Each model gets a fresh copy of its map, without the eigenvalues that earlier fits left on it.


def afresh(areas):
    return areas.with_weights(areas.network.weights)


@cache
def glasgow_panel():
    return _loaded(spmlm.datasets.glasgow_admissions)


@cache
def _glasgow_2010():
    rows, zones = _loaded(r_objects, "respiratorydata.rda")["respiratorydata"], glasgow_panel().areas.table
    rows = rows.rename(columns=str).astype({"IZ": str, "observed": int, "expected": float, "incomedep": float})
    return rows, spmlm.Areas(zones[zones.index.isin(rows.IZ)], id="IZ")


def glasgow(structure=spmlm.Leroux, **options):
    """Respiratory admissions in 134 zones in 2010."""
    rows, zones = _glasgow_2010()
    options = {"effects": {"IZ": structure(afresh(zones))}, "family": "poisson", "exposure": "expected", **options}
    return spmlm.multilevel("observed ~ incomedep + (1 | IZ)", rows, **options)


def glasgow_years(**options):
    """The same in 271 zones over five years, under the model of Rushworth et al. (2014)."""
    panel = glasgow_panel()
    effects = {"IZ:year": spmlm.SpaceTime(spmlm.Leroux(afresh(panel.areas)), spmlm.AR1())}
    options = {"effects": effects, "family": "poisson", "exposure": "expected", **options}
    return spmlm.multilevel("observed ~ jsa + price + pm10 + (1 | IZ:year)", panel.data, **options)


@cache
def _scotland():
    return pd.read_csv(path("scotland/lip_cancer.csv")), spmlm.Areas.read(path("scotland/neighbours.gal"))


def as_inla():
    """PC priors. They are made on demand, because the releases that some benchmarks run this module under have none."""
    return spmlm.Priors(sigma=spmlm.PC(1, 0.01), lam=spmlm.PC(0.5, 2 / 3))


def scotland(structure=spmlm.BYM2, **options):
    """Lip cancer in 56 districts."""
    rows, districts = _scotland()
    options = {"effects": {"district": structure(afresh(districts))}, "family": "poisson", **options}
    return spmlm.multilevel("cases ~ I(outdoor / 10) + (1 | district)", rows, exposure="expected", **options)


def germany(smoking="s(smoking)"):
    """Oral cancer in 544 districts, under the PC priors that INLA's manual suggests."""
    rows, districts = pd.read_csv(path("germany/cancer.csv")), spmlm.Areas.read(path("germany/neighbours.gal"))
    options = {"effects": {"district": spmlm.BYM2(districts)}, "family": "poisson", "priors": as_inla()}
    return spmlm.multilevel(f"oral ~ {smoking} + (1 | district)", rows, exposure="oral_expected", **options)


def chicago(terms="s(temp, k=10) + s(doy, k=12, cycle=365) + s(time, k=10)"):
    """Deaths on each of 5,114 days."""
    return spmlm.multilevel(f"death ~ {terms} + dow", path("chicago/deaths.csv"), family="poisson")


@cache
def new_york_tracts():
    rows = pd.read_csv(path("nyc/tracts.csv"), dtype={"GEOID10": str})
    polygons = gpd.read_file(path("nyc/nycTracts10.shp"))
    return rows, spmlm.Areas(polygons[polygons.GEOID10.isin(rows.GEOID10)], id="GEOID10")


@cache
def _new_york():
    rows, tracts = new_york_tracts()
    return rows.assign(people=rows.pop_2001.clip(lower=10)), tracts.link_islands()


def new_york(structure=spmlm.Leroux, **options):
    """Injuries of child pedestrians in 1,921 tracts, with populations of at least 10 and islands linked."""
    rows, tracts = _new_york()
    options = {"effects": {"GEOID10": structure(afresh(tracts))}, "family": "poisson", "exposure": "people", **options}
    return spmlm.multilevel("events_2001 ~ (1 | GEOID10)", rows, **options)


def georgia(**options):
    """Deaths of women in 159 counties. Three counts are withheld."""
    counties = gpd.read_file(path("georgia/counties.gpkg"))
    options = {"effects": {"GEOID": spmlm.ProperCAR(spmlm.Areas(counties, id="GEOID"))}, "family": "poisson", **options}
    options = {"exposure": "pop.at.risk.female", "suppressed": (0, 9), **options}
    return spmlm.multilevel("deaths.female ~ (1 | GEOID)", counties, **options)


def wine(**options):
    """72 ratings of bitterness by nine judges."""
    return spmlm.mlm("rating ~ temp + contact + (1 | judge)", path("wine/ratings.csv"), family="ordinal", **options)


def ohio(**options):
    """Lung cancer deaths in 88 counties over 21 years, standardised by sex and race, under each type of interaction."""
    rows, counties = (
        pd.read_csv(path("ohio/lung_cancer.csv")),
        spmlm.Areas.read(path("ohio/counties.gpkg"), id="county"),
    )
    totals = rows.groupby(["gender", "race"])[["deaths", "population"]].transform("sum")
    rows = rows.assign(expected=rows.population * totals.deaths / totals.population)
    cells = rows.groupby(["county", "year"], as_index=False)[["deaths", "expected"]].sum()
    plain, smooth, main = (
        spmlm.IID(counties),
        spmlm.ICAR(counties),
        {"county": spmlm.BYM2(counties), "year": spmlm.RW1()},
    )
    types = {
        "I": (plain, spmlm.IID()),
        "II": (plain, spmlm.RW1()),
        "III": (smooth, spmlm.IID()),
        "IV": (smooth, spmlm.RW1()),
    }
    formula, options = (
        "deaths ~ (1 | county) + (1 | year) + (1 | county:year)",
        {"family": "poisson", "exposure": "expected", **options},
    )
    return {
        name: spmlm.multilevel(formula, cells, effects=main | {"county:year": spmlm.SpaceTime(*factors)}, **options)
        for name, factors in types.items()
    }


COUNTS = {one.__name__: one for one in (scotland, glasgow, new_york, georgia, wine, glasgow_years)}

if __name__ == "__main__":
    print(*map(fetch, FILES), sep="\n")
