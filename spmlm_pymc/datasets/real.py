"""Other people's public data. None of it is stored in this package."""

from importlib.resources import files
from typing import Any

import geopandas
import numpy as np
import pandas as pd
import shapely
from scipy import sparse

from spmlm_pymc._keywords import checks_keywords
from spmlm_pymc.datasets.dataset import Dataset
from spmlm_pymc.datasets.download import r_objects
from spmlm_pymc.geography import Areas, Origin
from spmlm_pymc.geography.matrices import to_graph

_BEIJING_CRS = "+proj=tmerc +lon_0=117 +x_0=500000 +ellps=krass +units=m"
_SURVEY_COLUMNS = "hracode year age sex educau pracex hispanic diab2 obese smoker1 genhlth2 fmd strata rwt_llcp"


@checks_keywords
def us_income() -> Dataset:
    """Income a head in the 48 contiguous US states, 1929 to 2009. It comes with libpysal, so it works offline.

    The columns are `state`, `year`, `income` in dollars of that year, `log_relative` and `decade`. `log_relative` is
    the log of income over the nation's, which is taken as the mean of the 48 states in that year. `decade` counts
    decades from 1969.

    Examples
    --------
    >>> us_income().data.shape
    (3888, 5)
    """
    folder = files("libpysal") / "examples" / "us_income"
    wide = pd.read_csv(str(folder / "usjoin.csv")).drop(columns="STATE_FIPS").rename(columns={"Name": "state"})
    data = wide.melt("state", var_name="year", value_name="income").astype({"year": int})
    data = data.sort_values(["state", "year"], ignore_index=True)
    data["log_relative"] = np.log(data["income"] / data.groupby("year")["income"].transform("mean"))
    data["decade"] = (data["year"] - data["year"].mean()) / 10

    states = geopandas.read_file(str(folder / "us48.shp")).rename(columns={"STATE_NAME": "state"})
    # The file has degrees and no CRS. An equal-area projection gives the map its familiar shape.
    states = states[["state", "geometry"]].set_crs("EPSG:4269").to_crs("EPSG:5070").sort_values("state")
    return Dataset(
        data,
        Areas(states, id="state"),
        formula="log_relative ~ decade + (1 + decade | state)",
        credit="US Bureau of Economic Analysis, through the example data of libpysal (BSD).",
    )


@checks_keywords
def st_louis_homicides() -> Dataset:
    """Homicides in the 78 counties around St Louis, 1988 to 1993. It comes with libpysal, so it works offline.

    The columns are `county` (the FIPS code), `name`, `state`, `homicides`, `person_years`, `expected` and
    `deprivation`. `expected` is the count at the whole region's rate. `deprivation` is the source's index for 1990.

    Examples
    --------
    >>> st_louis_homicides().data.shape
    (78, 7)
    """
    names = {
        "FIPS": "county",
        "NAME": "name",
        "STATE_NAME": "state",
        "HC8893": "homicides",
        "PO8893": "person_years",
        "RDAC90": "deprivation",
    }
    counties = geopandas.read_file(str(files("libpysal") / "examples" / "stl" / "stl_hom.shp")).rename(columns=names)
    counties = counties.set_crs("EPSG:4269").to_crs("EPSG:26915").sort_values("county", ignore_index=True)
    data = pd.DataFrame(counties[list(names.values())]).astype({"homicides": int, "person_years": int})
    data.insert(5, "expected", data["person_years"] * (data["homicides"].sum() / data["person_years"].sum()))
    return Dataset(
        data,
        Areas(counties[["county", "name", "state", "geometry"]], id="county"),
        formula="homicides ~ deprivation + offset(log(expected)) + (1 | county)",
        credit="Messner, Anselin, Hawkins, Deane, Tolnay and Baller (2000), through libpysal's example data (BSD).",
        family="poisson",
    )


@checks_keywords
def glasgow_admissions() -> Dataset:
    """Respiratory hospital admissions in Glasgow's 271 zones, in each year from 2007 to 2011. The first call downloads.

    The columns are `IZ` (the zone), `year`, the `observed` and `expected` admissions, `pm10` (particulate pollution),
    `jsa` (the percentage of working age on Job Seekers Allowance) and `price` (of property, in £100,000). The river
    Clyde parts the map in two.

    Examples
    --------
    >>> glasgow_admissions().data.shape  # doctest: +SKIP
    (1355, 7)
    """
    admissions = r_objects("pollutionhealthdata.rda")["pollutionhealthdata"]
    polygons = r_objects("GGHB.IZ.rda")["GGHB.IZ"]
    names = {name: _plain(polygons[name]) for name in ("IZ", "name")}
    zones = geopandas.GeoDataFrame(names, geometry=_from_features(polygons["geometry"]), crs="EPSG:27700")
    return Dataset(
        pd.DataFrame({str(name): _plain(column) for name, column in admissions.items()}),
        Areas(zones, id="IZ"),
        formula="observed ~ jsa + price + pm10 + offset(log(expected)) + (1 | IZ)",
        credit="Scottish Government, through the R package CARBayesdata by Lee (GPL ≥ 2).",
        family="poisson",
    )


@checks_keywords
def beijing_land() -> Dataset:
    """The 1,117 land parcels in 111 districts of Dong et al. (2015). The first call downloads 0.4 MB.

    `areas` has the authors' own neighbours M, which differ a little from the polygons' contiguity. `lag` is their W.

    Examples
    --------
    >>> beijing_land().data.shape  # doctest: +SKIP
    (1117, 21)
    """
    paper, parcels = r_objects("land_prices.RData"), r_objects("land.rda")["land"]
    polygons = r_objects("Beijingdistricts.rda")["Beijingdistricts"]

    # One of the names has a line break inside it.
    names = ["".join(name.split()) for name in paper["X"].coords["dim_1"].to_numpy()]
    covariates = pd.DataFrame(paper["X"].to_numpy(), columns=names).drop(columns="Intercept")
    covariates = covariates.astype({name: int for name in names if name.startswith("Year")})
    district = parcels["district.id"].to_numpy(int)
    x, y = np.stack(parcels["geometry"].tolist()).T
    data = pd.DataFrame(
        {
            "obs": parcels["obs"].to_numpy(int),
            "district_id": district,
            "district_index": pd.factorize(district, sort=True)[0],
            "x_coord": x,
            "y_coord": y,
            "lnprice": paper["y"],
        }
    ).join(covariates)

    # The polygons and M count districts from 0, and the parcels from 1.
    districts = geopandas.GeoDataFrame(
        {"district_id": polygons["id"].to_numpy(int) + 1},
        geometry=_from_features(polygons["geometry"]),
        crs=_BEIJING_CRS,
    )
    ids = paper["M"].Dimnames[0].astype(int) + 1
    return Dataset(
        data,
        Areas(_matrix(paper["M"]).sign(), ids=ids, table=districts, id="district_id"),
        formula=f"lnprice ~ {' + '.join(covariates)} + (1 | district_id)",
        credit="Dong, Harris, Jones and Yu (2015), through the R package HSAR by Dong, Harris and Mimis (GPL ≥ 2).",
        lag=to_graph(_matrix(paper["W"]), data.index, Origin.of(data)),
    )


@checks_keywords
def king_county_health() -> Dataset:
    """A health survey of 16,283 people in King County's 48 health reporting areas. The first call downloads 0.9 MB.

    The answers are as they were published, so some are missing. Vashon Island has no neighbour.

    Examples
    --------
    >>> king_county_health().data.shape  # doctest: +SKIP
    (16283, 14)
    """
    survey, county = r_objects("BRFSS.rda")["BRFSS"], r_objects("KingCounty.rda")["KingCounty"]
    data = pd.DataFrame({name: _plain(survey[name]) for name in _SURVEY_COLUMNS.split()})
    shapes = [_from_rings(area.Polygons) for area in county.polygons]
    regions = geopandas.GeoDataFrame({"hracode": _plain(county.data["HRA2010v2_"])}, geometry=shapes)
    return Dataset(
        data,
        Areas(regions, id="hracode"),
        formula="obese ~ I((age - 50) / 10) + sex + educau + (1 | hracode)",
        credit="Washington State Department of Health and CDC (BRFSS), through the R package SUMMER (GPL ≥ 2).",
        family="bernoulli",
    )


def _matrix(parts: Any) -> sparse.csr_array:
    """An R dgCMatrix."""
    return sparse.csc_array((parts.x, parts.i, parts.p), shape=tuple(parts.Dim)).tocsr()


def _plain(column: pd.Series) -> pd.Series:
    """An R column as NumPy numbers or as text, as it would come from a CSV file."""
    return pd.Series(column.astype(object).where(column.notna() & (column != ""), np.nan).tolist())


def _from_features(features: pd.Series) -> Any:
    """Multipolygons of R's package sf, in which each part lists its outline and then its holes."""
    return _mended([shapely.MultiPolygon([(rings[0], rings[1:]) for rings in parts]) for parts in features])


def _from_rings(rings: list[Any]) -> shapely.Geometry:
    """An area of R's package sp, which lists outlines and holes side by side."""
    outlines, holes = (
        [shapely.Polygon(ring.coords) for ring in rings if ring.hole[0] == hole] for hole in (False, True)
    )
    return shapely.difference(shapely.union_all(_mended(outlines)), shapely.union_all(_mended(holes)))


def _mended(shapes: list[shapely.Geometry]) -> Any:
    """Some published outlines cross themselves."""
    return shapely.make_valid(shapes, method="structure", keep_collapsed=False)
