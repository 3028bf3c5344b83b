"""The weights among rows, from a kernel or a file, and what they act on."""

from argparse import Namespace
from typing import Any

import pandas as pd

import spmlm_pymc as spmlm
from spmlm_pymc._frames import column_called
from spmlm_pymc._messages import InputError
from spmlm_pymc.cli.files import given, readable
from spmlm_pymc.formulas import Formula
from spmlm_pymc.geography.files import read_source

_KERNEL = ("coords", "bandwidth", "threshold")
_NEEDS_WEIGHTS = (
    "Dependence among rows needs a kernel. Pass --coords X Y, --bandwidth and --threshold, "
    "or else a neighbour file with --weights FILE --row-id COLUMN."
)
_KEYWORDS = {"lag": ["lag"], "error": ["error"], "both": ["lag", "error"], "none": ["lag"]}


def check_links(args: Namespace) -> None:
    lagged, has_lags = args.model in ("sar", "hsar"), bool(Formula.parse(args.formula).lagged)
    if lagged and args.dependence == "error":
        raise InputError(
            f"--model {args.model} has a lag. Pass --dependence both, or choose another model, such as mlm."
        )
    if args.dependence == "none" and not has_lags:
        raise InputError("Under --dependence none the weights serve only lag(x), and the formula has no such term.")
    needed = lagged or has_lags or given(args, "dependence", *_KERNEL)
    if args.within and (given(args, *_KERNEL) or not (args.weights or args.areas)):
        raise InputError("--within needs weights among areas: --weights FILE --row-id COLUMN, or else --areas FILE.")
    if needed and not (args.weights or args.within) and None in (args.bandwidth, args.threshold):
        raise InputError(_NEEDS_WEIGHTS)


def weights_of(args: Namespace, table: pd.DataFrame) -> tuple[pd.DataFrame, Any]:
    """The table under the index that keys the weights, and the weights or else None."""
    if args.weights and given(args, *_KERNEL):
        raise InputError("--weights and a kernel both give the weights among rows. Keep one of them.")
    if bool(args.weights) != bool(args.row_id):
        raise InputError("--weights FILE and --row-id COLUMN go together: the column holds each row's id in the file.")
    if args.weights:
        source, column = read_source(args.weights, None), column_called(args.row_id, table)
        if getattr(args, "within", None):
            return table, spmlm.Areas(source, id=args.row_id)
        table = table.set_index(column, drop=False)
        return table, spmlm.Areas(source, id=args.row_id if isinstance(source, pd.DataFrame) else None)
    if not given(args, *_KERNEL):
        return table, None
    if None in (args.bandwidth, args.threshold):
        raise InputError(_NEEDS_WEIGHTS)
    table = table.reset_index(drop=True) if table.index.has_duplicates else table
    coords = args.coords and readable(table, args.coords).reindex(table.index)
    return table, spmlm.kernel_weights(table, coords, bandwidth=args.bandwidth, threshold=args.threshold)


def link_options(args: Namespace, weights: Any) -> dict[str, Any]:
    """The model's keywords for the weights."""
    options = {} if weights is None else dict.fromkeys(_KEYWORDS[args.dependence or "lag"], weights)
    return options | ({"priors": spmlm.Priors(args.priors or "default", rho=0)} if args.dependence == "none" else {})
