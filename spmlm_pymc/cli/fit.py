"""`spmlm fit`: from a formula and files to a summary and files."""

import sys
import tempfile
import warnings
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import spmlm_pymc as spmlm
from spmlm_pymc._messages import InputError, warn
from spmlm_pymc._options import FLAGS
from spmlm_pymc.cli.files import check_outputs, given, make_areas, open_map, open_table, show
from spmlm_pymc.formulas import Formula
from spmlm_pymc.tables import complete_rows, write_table
from spmlm_pymc.tables.reading import GIS_SUFFIXES

if TYPE_CHECKING:
    from spmlm_pymc.spec import Group, ModelSpec
    from spmlm_pymc.zoo import Model

_OF_AREAS = ("id", "layer", "contiguity", "tolerance", "link_islands", "add_islands", "symmetrize")
_OF_MODEL = (*FLAGS, "covariates", "durbin")
_OF_SAMPLER = ("random_seed", "sampler", "draws", "tune", "chains", "threads", "target_accept")


def run(args: Namespace) -> None:
    args.model = args.model or ("mlcar" if args.areas else "mlm")
    _check_options(args)
    outputs = given(args, "report", "save", "effects")
    check_outputs(outputs, given(args, "table", "areas").values())
    model = _build(args)
    if args.effects:
        from spmlm_pymc.zoo import spec_of  # PyMC loads only after the input has been checked

        _check_effects(spec_of(model), args.effects)

    sample = spmlm.adapt if args.adapt else spmlm.fit
    result = sample(model, progressbar=not args.quiet, **given(args, *_OF_SAMPLER))
    try:
        _print(model, result)
    finally:  # A closed pipe must not cost the files.
        _write(result, args)


def _check_options(args: Namespace) -> None:
    """An option that would have no effect is refused, since its user expects one."""
    if args.areas and args.model == "sar":
        raise InputError("--model sar has no area effects. Leave out --areas, or use --model hsar.")
    if not args.areas and args.model not in ("mlm", "sar"):
        raise InputError(f"--model {args.model} needs a map or a neighbour file. Pass --areas FILE.")
    if not args.areas and (stray := given(args, *_OF_AREAS)):
        raise InputError(f"--{next(iter(stray)).replace('_', '-')} describes the map. Pass --areas FILE as well.")
    if args.model != "area_lag" and given(args, "covariates", "durbin"):
        raise InputError("--covariates and --durbin belong to --model area-lag. Choose that, or leave them out.")
    lagged = args.model in ("sar", "hsar") or given(args, "coords", "bandwidth", "threshold")
    if lagged and None in (args.bandwidth, args.threshold):
        raise InputError("A lag among rows needs a kernel. Pass --coords X Y, --bandwidth and --threshold.")


def _build(args: Namespace) -> "Model":
    formula = Formula.parse(args.formula)
    table = open_table(args, formula.labels)
    options = given(args, *_OF_MODEL)
    if args.areas:
        if not formula.groups:
            raise InputError("The formula has no group for the areas. Add a term such as (1 | area).")
        ids = _readable(table, formula.labels, labels=formula.labels)
        options["areas"] = make_areas(args, open_map(args), dict(ids.items()))
    if args.bandwidth is not None:
        table = table.reset_index(drop=True) if table.index.has_duplicates else table
        coords = args.coords and _readable(table, args.coords).reindex(table.index)
        options["lag"] = spmlm.kernel_weights(table, coords, bandwidth=args.bandwidth, threshold=args.threshold)
    return getattr(spmlm, args.model)(args.formula, table, **options)


def _readable(table: pd.DataFrame, columns: Any, **options: Any) -> pd.DataFrame:
    """Cleaned columns. Their gaps are reported later, by whatever drops the rows."""
    with warnings.catch_warnings():
        warnings.filterwarnings("ignore", "Dropped")
        return complete_rows(table, columns, **options)[0]


def _check_effects(spec: "ModelSpec", path: Path) -> None:
    if not spec.groups:
        raise InputError("--effects needs group effects. Add a term such as (1 | area) to the formula.")
    group = _main_group(spec)
    if len(spec.groups) > 1:
        warn(f"--effects writes those of {group.name!r} only. --save keeps every group's.")
    if path.suffix.lower() == ".shp" and (len(group.terms) > 1 or len(group.name) > 10):
        raise InputError("A shapefile would cut the columns' names to 10 letters. Write the effects as .gpkg.")
    with tempfile.TemporaryDirectory() as folder:  # A rehearsal finds an unknown format, or a map that is missing.
        blank = pd.DataFrame({"rows": 0}, group.structure.ids.rename(group.name))
        write_table(_on_map(blank, group, path).head(1), Path(folder, path.name))


def _main_group(spec: "ModelSpec") -> "Group":
    return next((group for group in spec.groups if group.structure.areas is not None), spec.groups[0])


def _print(model: "Model", result: "spmlm.Fit") -> None:
    info = result.info
    print(f"{model}\nDraws:   {info['chains']} × {info['draws']:,} by {info['sampler']}, seed {info['random_seed']}\n")
    show("Parameters, with 95% intervals", result.summary())
    with suppress(InputError):  # most models have none
        show("Impacts", result.impacts())
    if hasattr(result, "history"):
        show("Rounds", result.history)


def _write(result: "spmlm.Fit", args: Namespace) -> None:
    writers = {
        "save": result.save,
        "effects": lambda path: write_table(_effects(result, path), path),
        "report": lambda path: spmlm.report({args.model: result}, path),
    }
    for option, path in given(args, *writers).items():
        writers[option](path)
        print(f"Wrote {path}", file=sys.stderr)


def _effects(result: "spmlm.Fit", path: Path) -> pd.DataFrame:
    """A row for each area. With random slopes, each term's name starts its columns."""
    from spmlm_pymc.results import inference_of

    group = _main_group(inference_of(result).spec)
    tables = {term: result.effects(term, group=group.name) for term in group.terms}
    columns = [one.drop(columns="rows").add_prefix(f"{term}_" * (len(tables) > 1)) for term, one in tables.items()]
    return _on_map(pd.concat([*columns, tables[group.terms[0]]["rows"]], axis=1), group, path)


def _on_map(table: pd.DataFrame, group: "Group", path: Path) -> pd.DataFrame:
    areas = group.structure.areas
    if path.suffix.lower() not in GIS_SUFFIXES or areas is None or areas.network.geometry is None:
        return table
    from geopandas import GeoDataFrame

    return GeoDataFrame(table, geometry=areas.network.geometry.array)
