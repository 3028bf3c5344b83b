"""`spmlm predict`: from a saved fit and a table to predictions or estimates."""

from argparse import Namespace

import pandas as pd

import spmlm_pymc as spmlm
from spmlm_pymc._messages import InputError
from spmlm_pymc.cli import estimates
from spmlm_pymc.cli.files import check_outputs, given, open_table
from spmlm_pymc.cli.links import weights_of
from spmlm_pymc.results import inference_of
from spmlm_pymc.spec.gaps import lacks_outcome


def run(args: Namespace) -> None:
    check_outputs(given(args, "output"), given(args, "saved", "table", "standard").values())
    summed = args.by is not None or args.size is not None
    if not summed and (stray := given(args, "standard", "per", "above", "new")):
        raise InputError(f"--{next(iter(stray)).replace('_', '-')} is for estimates. Name the areas with --by.")
    result = spmlm.load(args.saved)
    spec = inference_of(result).spec
    has_weights = args.weights or "within" in spec.encoder.roles or len(spec.dependence.missing)
    if args.given and (summed or not has_weights):
        raise InputError("--given fitted predicts rows, with --weights FILE that covers the fitted and the new ones.")
    table = open_table(args, [*estimates.labels(spec, args), *given(args, "row_id").values()])
    table, weights = weights_of(args, table)
    if args.given and len(spec.dependence.missing) and set(spec.encoder.formula.response.columns) <= set(table):
        gaps = lacks_outcome(spec.encoder, table)  # This may be the fitted table itself.
        table = table[gaps] if gaps.any() else table
    options = given(args, "prob", "draws", "random_seed") | {"lag": weights}

    if summed:
        found = result.aggregate(table, **estimates.options(args), **options)
        found = estimates.on_map(found, spec, args.output) if args.output else found
    else:
        found = _beside(table, result.predict(table, given=args.given, **given(args, "original_scale"), **options))
    estimates.write(found, args.output)


def _beside(table: pd.DataFrame, predicted: pd.DataFrame) -> pd.DataFrame:
    """The table with its predictions. Their columns take a prefix if the table has one of their names."""
    predicted = predicted.rename(columns=str)
    while predicted.columns.isin(table.columns).any():
        predicted = predicted.add_prefix("predicted_")
    return table.assign(**{name: column.to_numpy() for name, column in predicted.items()})
