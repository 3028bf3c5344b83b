"""The estimates for areas that `spmlm fit`, `predict` and `contrast` write."""

import sys
from argparse import Namespace
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

from spmlm_pymc._messages import InputError
from spmlm_pymc.cli.files import given, on_areas, rehearse
from spmlm_pymc.tables import read_table
from spmlm_pymc.tables.writing import csv_text, write_table

if TYPE_CHECKING:
    from spmlm_pymc.spec import ModelSpec

OPTIONS = ("by", "size", "standard", "per", "above", "new", "original_scale")


def options(args: Namespace) -> dict[str, Any]:
    """The keywords of `aggregate`."""
    return given(args, *OPTIONS)


def labels(spec: "ModelSpec", args: Namespace) -> list[str]:
    """The columns whose text must stay as it is written."""
    return [*spec.encoder.formula.labels, *(name for name in args.by or () if name not in spec.encoder.columns)]


def prepare(spec: "ModelSpec", fitted: pd.DataFrame, lag: Any, args: Namespace) -> dict[str, Any]:
    """The arguments of `aggregate` for --estimates. Bad input is found now, before any sampling."""
    from spmlm_pymc.analysis.estimates.aggregation import require_chance
    from spmlm_pymc.analysis.estimates.route import check_per, population_of
    from spmlm_pymc.analysis.estimates.unobserved import unobserved_rows
    from spmlm_pymc.analysis.prediction.measures import Measure

    found: dict[str, Any] = {"data": None, **options(args)}
    others = [name for name in [*(args.by or ()), args.size] if name in fitted and name not in spec.encoder.columns]
    if args.population and not args.within and (spec.dependence.lag or spec.encoder.design.n_lagged):
        raise InputError("Under a lag among rows, a population needs a kernel too. Use --save, and then spmlm predict.")
    if args.population:
        found["data"] = read_table(args.population, labels=labels(spec, args))
    elif others and spec.source is not None:  # A fit keeps only the columns that its model reads.
        unobserved = unobserved_rows(spec, [])
        rows = spec.source.index if unobserved is None else spec.source.index.append(unobserved.index)
        found |= {"data": fitted.loc[rows], "lag": lag}
    Measure.of(spec, args.original_scale or False)
    check_per(found.get("per", 1))
    if args.new:
        require_chance(spec, has_weights=bool(args.within and spec.dependence.lag) or not args.population)
    population = population_of(spec, found["data"], args.by, args.size, args.standard)
    sizes = population.domains.sum(population.sizes)
    blank = pd.DataFrame({"probability" if args.above is not None else "size": sizes}, population.domains.labels)
    if args.estimates.suffix.lower() == ".shp" and any(len(name) > 10 for name in [*blank, *population.by]):
        raise InputError("A shapefile would cut the columns' names to 10 letters. Write the estimates as .gpkg.")
    rehearse(on_map(blank, spec, args.estimates), args.estimates)
    return found


def on_map(table: pd.DataFrame, spec: "ModelSpec", path: Path) -> pd.DataFrame:
    """The table, with the outlines of the areas that its index names if it goes to a GIS file."""
    from spmlm_pymc.analysis.estimates.atlas import Atlas

    atlas = Atlas.of(spec, list(table.index.names))
    return on_areas(table, atlas.name, atlas.areas, path) if atlas and atlas.name in table.index.names else table


def write(table: pd.DataFrame, path: Path | None) -> None:
    """To the file, or else as CSV to the standard output."""
    if path is None:
        print(csv_text(table), end="")
    else:
        write_table(table, path)
        print(f"Wrote {path}", file=sys.stderr)
