"""The real-data cases of reference.json, for tests and benchmarks."""

import json
import re
from functools import cache

import geopandas as gpd
import numpy as np
import pandas as pd
from scipy.io import mmread

import spmlm_pymc as spmlm

BEIJING = ["beijing_mlm", "beijing_hsar", "beijing_hsar_isolate_intercept", "beijing_mlcar", "beijing_micar"]
CASES = [*BEIJING, "liverpool_area_lag", "brfss_leroux_logit"]


@cache
def beijing(shared):
    """The parcels, the districts, W, and the formula's fixed part."""
    folder = shared / "data" / "beijing"
    parcels = pd.read_csv(folder / "parcels.csv")
    areas = spmlm.Areas(mmread(folder / "M.mtx", spmatrix=False) > 0, ids=np.sort(parcels.district_id.unique()))
    formula = "lnprice ~ " + " + ".join(parcels.loc[:, "Logarea":"Year09"])
    return parcels.assign(cbd=parcels.LogDcbd - 9), areas, mmread(folder / "W.mtx", spmatrix=False).tocsr(), formula


@cache
def liverpool(shared):
    folder = shared / "data" / "liverpool"
    sales = pd.read_csv(folder / "sales.csv").query("ppd_cat == 'A'")
    kinds = {"flat": sales.type == "F", "semi": sales.type == "S", "terrace": sales.type == "T"}
    kinds |= {"newbuild": sales.new == "Y", "leasehold": sales.duration == "L"}
    sales = sales.assign(**{name: column.astype(float) for name, column in kinds.items()})
    columns = pd.read_csv(folder / "lsoa.csv", index_col="LSOA11CD")[["unemp", "crime", "Ethnic"]]
    polygons = gpd.read_file(folder / "lsoa.gpkg")[["LSOA11CD", "geometry"]]
    areas = spmlm.Areas(polygons.join(columns - columns.mean(), on="LSOA11CD"), id="LSOA11CD")
    return sales, areas, f"log(price) ~ {' + '.join(kinds)} + (1 | LSOA11CD)"


@cache
def king_county(shared):
    folder = shared / "data" / "brfss"
    people = pd.read_csv(folder / "respondents.csv").dropna(subset=["hracode", "obese", "age", "sex", "educau"])
    people = people.assign(
        age10=(people.age - 50) / 10, male=1.0 * (people.sex == "male"), college=1.0 * (people.educau == "college grad")
    )
    return people, spmlm.Areas.read(folder / "hra.gpkg", id="hracode"), "obese ~ age10 + male + college + (1 | hracode)"


def model(case, shared, priors="conjugate"):
    if case == "liverpool_area_lag":
        sales, areas, formula = liverpool(shared)
        return spmlm.area_lag(formula, sales, areas, covariates="unemp + crime + Ethnic", priors=priors)
    if case == "brfss_leroux_logit":
        people, areas, formula = king_county(shared)
        return spmlm.spatial_logit(formula, people, areas, priors=priors)
    parcels, areas, lag, fixed = beijing(shared)
    if case == "beijing_mlm":
        return spmlm.mlm(f"{fixed} + (1 | district_id)", parcels, areas, priors=priors)
    if "hsar" in case:
        isolates = "intercept" if "isolate" in case else "zero"
        return spmlm.hsar(f"{fixed} + (1 | district_id)", parcels, areas, lag=lag, isolates=isolates, priors=priors)
    factory = spmlm.mlcar if case == "beijing_mlcar" else spmlm.micar
    return factory(f"{fixed} + (1 + cbd | district_id)", parcels, areas, priors=priors)


def reference(case, shared, posterior):
    """For each value of a case: its name, its (chain, draw) draws, and its 2.5%, 50% and 97.5% quantiles."""
    for key, quantiles in json.loads((shared / "reference.json").read_text())[case].items():
        name, labels = re.fullmatch(r"(\w+)(?:\[(.*)\])?", key).groups()
        draws = posterior[name]
        for dim, label in zip(draws.dims[2:], labels.split(",") if labels else [], strict=True):
            draws = draws.isel({dim: list(draws[dim].values.astype(str)).index(label)})
        yield key, draws.values, np.array(quantiles)
