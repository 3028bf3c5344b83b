"""`spmlm fit`: from a formula and files to a summary and files."""

import sys
from argparse import Namespace
from contextlib import suppress
from pathlib import Path
from typing import TYPE_CHECKING, Any

import pandas as pd

import spmlm_pymc as spmlm
from spmlm_pymc._messages import InputError, warn
from spmlm_pymc._options import FLAGS
from spmlm_pymc.cli import estimates
from spmlm_pymc.cli.files import (
    check_outputs,
    given,
    make_areas,
    on_areas,
    open_map,
    open_table,
    readable,
    rehearse,
    show,
)
from spmlm_pymc.cli.links import check_links, link_options, weights_of
from spmlm_pymc.cli.periods import over_time
from spmlm_pymc.formulas import Formula
from spmlm_pymc.tables import write_table

if TYPE_CHECKING:
    from spmlm_pymc.backend import Model
    from spmlm_pymc.spec import Group, ModelSpec

_OF_AREAS = ("id", "layer", "contiguity", "tolerance", "link_islands", "add_islands", "symmetrize")
_OF_MODEL = (*FLAGS, "covariates", "durbin")
_OUTPUTS = ("report", "save", "effects", "estimates")
_OF_SAMPLER = ("random_seed", "sampler", "draws", "tune", "chains", "threads", "target_accept", "prior_only")


def run(args: Namespace) -> None:
    args.model = args.model or ("mlcar" if args.areas else "mlm")
    _check_options(args)
    check_outputs(given(args, *_OUTPUTS), given(args, "table", "areas", "weights", "population", "standard").values())
    labels = [*Formula.parse(args.formula).labels, *given(args, "row_id").values()]
    table, weights = weights_of(args, open_table(args, labels))
    model = _build(args, table, weights)
    from spmlm_pymc.backend import spec_of  # PyMC loads only after the input has been checked

    if args.effects:
        _check_effects(spec_of(model), args.effects)
    population = estimates.prepare(spec_of(model), table, weights, args) if args.estimates else {}

    sample = spmlm.adapt if args.adapt else spmlm.fit
    result = sample(model, progressbar=not args.quiet, **given(args, *_OF_SAMPLER, "rule", "fdr"))
    try:
        _print(model, result)
    finally:  # A closed pipe must not cost the files.
        _write(result, population, args)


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
    owners = {
        "adapt": ("rule", "fdr"),
        "time": ("time_model", "time_format"),
        "estimates": ("population", *estimates.OPTIONS),
    }
    for owner, names in owners.items():
        if not getattr(args, owner) and (stray := given(args, *names)):
            raise InputError(f"--{next(iter(stray)).replace('_', '-')} belongs to --{owner}. Pass that as well.")
    check_links(args)


def _build(args: Namespace, table: pd.DataFrame, weights: Any) -> "Model":
    formula, options = Formula.parse(args.formula), given(args, *_OF_MODEL)
    if args.areas:
        if not formula.groups:
            raise InputError("The formula has no group for the areas. Add a term such as (1 | area).")
        columns = [name for name in formula.labels if name != args.time]
        options["areas"] = make_areas(args, open_map(args), dict(readable(table, columns, labels=columns).items()))
    options |= link_options(args, options["areas"] if args.within and weights is None else weights)
    if not args.time:
        return getattr(spmlm, args.model)(args.formula, table, **options)
    text, effects = over_time(args, options.pop("areas", None))
    if args.model == "spatial_logit":
        options.setdefault("family", "binomial" if args.trials or formula.has_trials else "bernoulli")
    return spmlm.multilevel(text, table, effects=effects, **options)


def _check_effects(spec: "ModelSpec", path: Path) -> None:
    if len(spec.groups) == len(spec.curves):
        raise InputError("--effects needs group effects. Add a term such as (1 | area) to the formula.")
    group = _main_group(spec)
    if len(spec.groups) - len(spec.curves) > 1:
        warn(f"--effects writes those of {group.name!r} only. --save keeps every group's.")
    if path.suffix.lower() == ".shp" and (len(group.terms) > 1 or any(len(name) > 10 for name in group.labels.names)):
        raise InputError("A shapefile would cut the columns' names to 10 letters. Write the effects as .gpkg.")
    rehearse(_on_map(pd.DataFrame({"rows": 0}, group.labels), group, path), path)


def _main_group(spec: "ModelSpec") -> "Group":
    """The group on the model's map. Of several, the one over time."""
    return max(spec.groups_on_map or spec.labelled_groups or [spec.group()], key=lambda group: bool(group.panel))


def _print(model: "Model", result: "spmlm.Fit") -> None:
    info = result.info
    source = "from the prior alone" if info.get("prior_only") else f"by {info['sampler']}"
    print(f"{model}\nDraws:   {info['chains']} × {info['draws']:,} {source}, seed {info['random_seed']}\n")
    show("Parameters, with 95% intervals", result.summary())
    with suppress(InputError):  # most models have none
        show("Impacts", result.impacts())
    if hasattr(result, "history"):
        show("Rounds", result.history)


def _write(result: "spmlm.Fit", population: dict[str, Any], args: Namespace) -> None:
    from spmlm_pymc.results import inference_of

    spec = inference_of(result).spec
    writers = {
        "save": result.save,
        "effects": lambda path: write_table(_effects(result, _main_group(spec), path), path),
        "estimates": lambda path: write_table(estimates.on_map(result.aggregate(**population), spec, path), path),
        "report": lambda path: spmlm.report({args.model: result}, path),
    }
    for option, path in given(args, *writers).items():
        writers[option](path)
        print(f"Wrote {path}", file=sys.stderr)


def _effects(result: "spmlm.Fit", group: "Group", path: Path) -> pd.DataFrame:
    """A row for each area. With random slopes, each term's name starts its columns."""
    tables = {term: result.effects(term, group=group.name) for term in group.terms}
    columns = [one.drop(columns="rows").add_prefix(f"{term}_" * (len(tables) > 1)) for term, one in tables.items()]
    return _on_map(pd.concat([*columns, tables[group.terms[0]]["rows"]], axis=1), group, path)


def _on_map(table: pd.DataFrame, group: "Group", path: Path) -> pd.DataFrame:
    panel = group.panel
    return on_areas(table, table.index.names[0], panel.areas if panel else group.areas, path)
