"""The grammar of the command line. It imports nothing heavy, so that --help answers at once."""

import os
from argparse import ArgumentParser, RawDescriptionHelpFormatter
from collections.abc import Callable
from pathlib import Path
from typing import Any

from spmlm_pymc import __version__
from spmlm_pymc._options import FLAGS, as_name

_MODELS = ("mlm", "mlcar", "micar", "area_lag", "spatial_logit", "sar", "hsar")
_EXAMPLE = """example:
  spmlm fit "log(price) ~ size + kind + (1 | area)" sales.csv --areas areas.gpkg \\
      --model mlcar --seed 1 --report sales.html --effects effects.gpkg"""
_CONTRASTS = """examples:
  spmlm contrast fit.nc --set exposed=1 --reference exposed=0 --scale ratio
  spmlm contrast fit.nc --set size+=10 --by area --original-scale
  spmlm contrast fit.nc --slopes age size
  spmlm contrast fit.nc --curve year --reference 2010 --by area --scale ratio"""


def parser() -> ArgumentParser:
    layout: dict[str, Any] = {"formatter_class": RawDescriptionHelpFormatter, "allow_abbrev": False}
    top = ArgumentParser("spmlm", description="Bayesian spatial multilevel models.", epilog=_EXAMPLE, **layout)
    top.add_argument("--version", action="version", version=f"spmlm {__version__}")
    commands = top.add_subparsers(dest="command", required=True, metavar="COMMAND")

    def command(name: str, purpose: str, epilog: str | None = None) -> ArgumentParser:
        made = commands.add_parser(name, help=purpose, description=purpose, epilog=epilog, **layout)
        made.add_argument("-q", "--quiet", action="store_true", help="show no progress; notes still appear")
        return made

    fit = command("fit", "Fit a model and print its summary.", _EXAMPLE)
    fit.add_argument("formula", metavar="FORMULA", help='as in lme4: "y ~ x + (1 + x | area)"')
    _inputs(fit, needs_areas=False)
    _model(fit)
    _sampling(fit)
    add = fit.add_argument_group("files to write").add_argument
    add("--report", type=_path, metavar="FILE", help="a self-contained HTML page")
    add("--save", type=_path, metavar="FILE", help="the fit as netCDF, for spmlm_pymc.load; it holds your rows")
    add("--effects", type=_path, metavar="FILE", help="each area's effects: .csv, .xlsx, .parquet, .gpkg, .geojson ...")
    add("--estimates", type=_path, metavar="FILE", help="each area's mean, rate, relative risk or share, likewise")
    _estimates(fit)("--population", type=_path, metavar="TABLE", help="a census table (default: the fitted rows)")

    predict = command("predict", "Predict the rows of a table from a saved fit, or with --by estimate its areas.")
    predict.add_argument("saved", type=_path, metavar="SAVED", help="a file from fit --save")
    _table(predict)
    _answer(predict)
    _estimates(predict)
    _weights(predict)("--given", choices=["fitted"], help="use the fitted outcomes of the neighbours")

    _contrast(command("contrast", "Give a saved fit's rate ratio, difference, slopes or curve.", _CONTRASTS))

    compare = command("compare", "Say which of some saved fits best predicts a new row and a new area.")
    compare.add_argument("fits", type=_path, nargs="+", metavar="SAVED", help="files from fit --save")
    compare.add_argument("--leave-out", metavar="GROUP", help="default: the group with the map")
    compare.add_argument("--report", type=_path, metavar="FILE", help="a self-contained HTML page")

    _paper_table(command("table", "Put saved fits side by side, as a table for a paper."))

    check = command("check", "Say how a table and a map match, without fitting.")
    _inputs(check, needs_areas=True)
    check.add_argument("--group", metavar="COLUMN", help="the table's column of area ids (default: found by name)")

    demo = command("demo", "Turn a thin simulated survey into a map, offline.")
    demo.add_argument("--report", type=_path, default="spmlm-demo.html", metavar="FILE", help="default: %(default)s")
    return top


def _answer(command: ArgumentParser) -> None:
    add = command.add_argument
    add("-o", "--output", type=_path, metavar="FILE", help="default: CSV on the standard output")
    add("--prob", type=float, metavar="P", help="of the intervals (default: 0.95)")
    add("--draws", type=int, metavar="N", help="use only this many draws")
    add("--seed", type=int, dest="random_seed", metavar="N", help="default: 0")


def _contrast(command: ArgumentParser) -> None:
    command.add_argument("saved", type=_path, metavar="SAVED", help="a file from fit --save")
    _table(command, optional=True)
    _answer(command)
    add = command.add_argument_group("what to compare").add_argument
    settings: dict[str, Any] = {"nargs": "+", "action": "extend", "metavar": "COLUMN=VALUE"}
    add("--set", help="set columns in every row; += -= *= and /= change each row's own value", **settings)
    add("--reference", help="likewise (default: the rows as they are); with --curve, one value", **settings)
    add("--scale", type=as_name, choices=["difference", "ratio", "odds_ratio"], help="default: difference")
    add("--slopes", nargs="*", metavar="COLUMN", help="give mean slopes instead; with no column, all of them")
    add("--curve", metavar="COLUMN", help="give the mean outcome at each value of this column instead")
    add("--at", nargs="+", metavar="VALUE", help="the values of --curve (default: up to 50 that span the rows')")
    _averages(command, "what to average over", "default: one answer for all rows")
    _weights(command)


def _paper_table(command: ArgumentParser) -> None:
    add = command.add_argument
    add("fits", type=_path, nargs="+", metavar="SAVED", help="files from fit --save")
    add("-o", "--output", type=_path, metavar="FILE", help=".tex, .docx, .md, .html, .csv or .xlsx (default: print it)")
    add("--names", nargs="+", metavar="NAME", help="of the columns (default: the files' names)")
    add("--hide", nargs="+", action="extend", metavar="TERM", help="terms, columns or rows to leave out")
    add("--label", nargs=2, action="append", default=[], metavar=("OLD", "NEW"), help="a new label for a row")
    add("--digits", type=int, metavar="N", help="decimals (default: as many as the intervals call for)")
    add("--prob", type=float, metavar="P", help="of the intervals (default: 0.95)")
    add("--ratios", action="store_true", help="give odds or rate ratios in place of coefficients")
    add("--title", metavar="TEXT", help="the caption")
    add("--note", metavar="TEXT", help="added to the note under the table")
    add("--leave-out", metavar="GROUP", help="also compare by leaving out this group")
    add("--no-comparison", action="store_true", help="leave out the rows that compare the models")


def _inputs(command: ArgumentParser, needs_areas: bool) -> None:
    _table(command)
    add = command.add_argument_group("areas").add_argument
    add("--areas", type=_path, required=needs_areas, metavar="FILE", help="a map, or a GAL, GWT, INLA or GeoBUGS file")
    add("--id", metavar="COLUMN", help="the map's column of ids (default: the one named like the table's)")
    add("--layer", metavar="NAME", help="for a file of several maps")
    add("--contiguity", choices=["queen", "rook"], help="default: queen")
    add("--tolerance", type=float, metavar="DISTANCE", help="polygons this close are neighbours")
    add("--link-islands", action="store_true", help="join each island to its nearest area")
    add("--add-islands", type=lambda ids: ids.split(","), metavar="ID,ID", help="areas that the map lacks")
    add("--symmetrize", action="store_true", help="make two areas neighbours if either names the other")


def _table(command: ArgumentParser, optional: bool = False) -> None:
    formats = "CSV, TSV, Excel, Stata, SPSS, SAS, a GIS file, or a file or folder of Parquet"
    formats += " (default: the fitted rows)" * optional
    command.add_argument("table", type=_path, nargs="?" if optional else None, metavar="TABLE", help=formats)
    add = command.add_argument_group("reading the table (each is detected by default)").add_argument
    add("--encoding", metavar="NAME", help="such as cp1252")
    add("--sep", type=_separator, metavar="CHARACTER", help="between columns; tab for a tab")
    add("--decimal", choices=[".", ","], metavar="MARK", help="a point or a comma")
    add("--header", type=int, metavar="ROW", help="the row of column names, counting from 1")
    add("--sheet", metavar="NAME", help="the Excel sheet or GIS layer")


def _model(command: ArgumentParser) -> None:
    add = command.add_argument_group("model").add_argument
    models = f"{', '.join(_MODELS)} (default: mlcar with --areas, else mlm)"
    add("--model", type=as_name, choices=_MODELS, metavar="NAME", help=models)
    for name, option in FLAGS.items():
        default = f" (default: {option.default})" * (option.default is not None)
        add(f"--{name}", help=f"{option.help}{default}", **{"metavar": "COLUMN"} if option.column else option.flag)
    add("--covariates", metavar="TERMS", help='of the areas, for area_lag: "crime + log(income)"')
    add("--durbin", action="store_true", help="add the covariates' spatial lags")
    add("--adapt", action="store_true", help="cut the borders across which the effects clearly differ")
    add("--rule", choices=["intervals", "steps"], help="for --adapt (default: intervals, the paper's rule)")
    add("--fdr", type=float, metavar="RATE", help="the false discovery rate of --rule steps (default: 0.05)")
    add("--time", metavar="COLUMN", help="the periods, for terms such as (1 | area:year) and (1 | year)")
    add("--time-model", choices=["ar1", "rw1", "rw2", "iid"], help="default: ar1")
    add("--time-format", metavar="FORMAT", help="for periods with two readings: day-first, year-week, %%d/%%m/%%y, ...")
    meanings = "of the outcome (lag, the default), of the errors, of both, or of lag(x) alone (none)"
    _weights(command)("--dependence", choices=["lag", "error", "both", "none"], help=meanings)


def _estimates(command: ArgumentParser) -> Callable[..., Any]:
    add = _averages(command, "estimates for areas", "default: the areas; with no column, one total")
    add("--above", type=float, metavar="VALUE", help="add the probability of exceeding this")
    add("--new", action="store_true", help="add an interval that includes the chance in the outcomes")
    return add


def _averages(command: ArgumentParser, title: str, by_default: str) -> Callable[..., Any]:
    add = command.add_argument_group(title).add_argument
    add("--by", nargs="*", metavar="COLUMN", help=by_default)
    add("--size", metavar="COLUMN", help="the people that each row stands for")
    add(
        "--standard", type=_path, metavar="TABLE", help="a standard population: the strata's columns, and their weights"
    )
    add("--per", type=float, metavar="N", help="multiply the estimates, as in --per 100000")
    add("--original-scale", nargs="?", const=True, metavar="SCALE", help="undo a log, sqrt or logit of the outcome")
    return add


def _weights(command: ArgumentParser) -> Callable[..., Any]:
    add = command.add_argument_group("weights among rows, from a kernel or a file").add_argument
    add("--coords", nargs=2, metavar=("X", "Y"), help="projected coordinates (default: a GIS table's points)")
    add("--bandwidth", type=float, metavar="DISTANCE", help="weights are exp(-d^2 / bandwidth^2)")
    add("--threshold", type=float, metavar="DISTANCE", help="rows further apart are not neighbours")
    add("--weights", type=_path, metavar="FILE", help="a neighbour file or a map, with a unit for each row")
    add("--row-id", metavar="COLUMN", help="each row's id in that file")
    return add


def _sampling(command: ArgumentParser) -> None:
    add = command.add_argument_group("sampling").add_argument
    add("--seed", type=int, dest="random_seed", metavar="N", help="the same seed gives the same draws")
    add("--sampler", choices=["auto", "gibbs", "nuts"], help="default: auto")
    add("--draws", type=int, metavar="N", help="in each chain (default: 1000)")
    add("--tune", type=int, metavar="N", help="default: 1000")
    add("--chains", type=int, metavar="N", help="default: 4")
    add("--threads", type=int, metavar="N", help="default: one for each core")
    add("--target-accept", type=float, metavar="P", help="for NUTS (default: 0.9)")
    add("--prior-only", action="store_true", help="draw from the prior alone, to see what it says")


def _separator(text: str) -> str:
    return "\t" if text in ("tab", r"\t") else text


def _path(text: str) -> Path:
    return Path(os.path.expanduser(text))
