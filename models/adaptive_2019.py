"""Dong, Wolf, Alexiou and Arribas-Bel (2019): neighbourhood quality from house sales, and its boundaries.

Give it your sales and polygons, or nothing for simulated ones. Without --formula, the sales are a CSV file of
HM Land Registry's Price Paid Data with the columns price, type, duration, trans_date, ppd_cat and the areas' id.
"""

import argparse
from pathlib import Path

import numpy as np
import pandas as pd
from common import Tables, figure, parser, run, sampling, say, show

import spmlm_pymc as spmlm
from spmlm_pymc.datasets import Dataset

PRICE_PAID = ["price", "type", "duration", "trans_date", "ppd_cat"]
# By how many percent a detached house is dearer than a semi-detached one, a terraced one and a flat.
PREMIUMS = pd.Series({"beta[type[T.S]]": 38.0, "beta[type[T.T]]": 64.3, "beta[type[T.F]]": 96.5})


def arguments(argv: list[str] | None) -> argparse.Namespace:
    options = parser(__doc__, "adaptive_2019")
    options.add_argument("--sales", type=Path, help="a CSV file with a row for each sale")
    options.add_argument("--areas", type=Path, help="the polygons")
    options.add_argument("--id", help="the column of area ids, in every file")
    options.add_argument("--table", type=Path, help="a CSV file of the areas' covariates, if the polygons lack them")
    options.add_argument("--covariates", help='the areas\' covariates, as in "center(unemp) + center(crime)"')
    options.add_argument("--formula", help='for sales with other columns, as in "log(price) ~ size + (1 | area)"')
    options.add_argument("--credit", default="Your own sales and polygons.", help="printed under every figure")
    args = options.parse_args(argv)
    if not all([args.sales, args.areas, args.id]) and any([args.sales, args.areas, args.id, args.table, args.formula]):
        options.error("your own data needs all of --sales, --areas and --id")
    return args


def own_sales(args: argparse.Namespace) -> Dataset:
    sales, table = (path and pd.read_csv(path, dtype={args.id: str}) for path in (args.sales, args.table))
    areas = spmlm.Areas.read(args.areas, id=args.id, table=table)
    if args.formula:
        return Dataset(sales, areas, args.formula, args.credit)
    if lacking := [name for name in PRICE_PAID if name not in sales]:
        raise spmlm.InputError(f"{args.sales} lacks {', '.join(lacking)}. Pass a --formula over its own columns.")
    market = sales[sales["ppd_cat"] == "A"]
    say(f"Like the paper, this keeps the sales at full market value (category A): {len(market):,} of {len(sales):,}.")
    date = pd.to_datetime(market["trans_date"])
    market = market.assign(year=date.dt.strftime("%Y"), month=date.dt.strftime("%m"))
    periods = [f"C({name})" for name in ("year", "month") if market[name].nunique() > 1]
    formula = " + ".join(["log(price) ~ type + duration", *periods, f"(1 | `{args.id}`)"])
    return Dataset(market, areas, formula, args.credit)


def main(argv: list[str] | None = None) -> Tables:
    args = arguments(argv)
    sales = own_sales(args) if args.sales else spmlm.datasets.simulated_sales()
    covariates = args.covariates or (None if args.sales else "green + crime")
    say(
        f"The paper has 26,468 sales of 2010 to 2015 in Liverpool's 298 LSOAs. This is not its sample: it has "
        f"{len(sales.data):,} sales in {len(sales.areas):,} areas. Data: {sales.credit}"
    )

    model = spmlm.area_lag(sales.formula, sales.data, sales.areas, covariates=covariates, priors="conjugate")
    adaptive = spmlm.adapt(model, **sampling(args))
    fits = {"global": spmlm.fit(model, **sampling(args)), "adaptive": adaptive}

    estimates = pd.concat({name: fit.summary()[["mean", "lower", "upper"]] for name, fit in fits.items()}, axis=1)
    tables = {"estimates": show("Estimates, laid out like Table 2. The paper calls λ ρ.", estimates)}
    if covariates:
        show("Impacts on neighbourhood quality, in the adaptive model", adaptive.impacts())
    show("The rounds", adaptive.history)

    borders, dic = adaptive.boundaries(), spmlm.compare(fits)["dic"]
    findings = {
        "borders": (len(borders), 1642),
        "borders cut": (borders["cut"].sum(), 1006),
        "% cut": (100 * borders["cut"].mean(), 100 * 1006 / 1642),
        "step changes": (borders["step"].sum(), np.nan),
        "DIC, adaptive less global": (dic["adaptive"] - dic["global"], -6),
    }
    tables["findings"] = show("Boundaries", pd.DataFrame(findings, index=["ours", "paper"]).T, 0)
    say("The paper seems to count each border twice: its LSOAs have 837 by queen contiguity.")

    if PREMIUMS.index.isin(estimates.index).all():
        gap = -estimates.loc[PREMIUMS.index, ("adaptive", "mean")]
        premiums = pd.DataFrame({"100 (exp(−β) − 1)": 100 * np.expm1(gap), "−100 β": 100 * gap, "paper": PREMIUMS})
        tables["premiums"] = show(
            "By how many percent a detached house is dearer. The paper does not say which reading it uses.",
            premiums.set_axis(["semi-detached", "terraced", "flat"]),
            1,
        )
    if sales.truth:
        both = borders.merge(sales.truth["borders"][["a", "b", "planted"]], validate="1:1")
        tables["planted"] = show("Against the planted boundaries", pd.crosstab(both["planted"], both["step"]))

    print()
    with figure(args.out / "boundaries.png", sales.credit, size=(7, 7.5)) as ax:
        adaptive.plot_boundaries(ax=ax).set_title("Neighbourhood quality and its boundaries (after Fig. 3)")
    with figure(args.out / "against_global.png", sales.credit) as ax:
        adaptive.plot_against(fits["global"], total=True, names=("adaptive", "global"), ax=ax)
    return tables


if __name__ == "__main__":
    run(main)
