"""`spmlm contrast`: a saved fit's contrast, slopes or curve."""

import operator
import re
from argparse import Namespace
from collections.abc import Callable
from contextlib import suppress
from typing import Any

import pandas as pd

import spmlm_pymc as spmlm
from spmlm_pymc._messages import InputError
from spmlm_pymc.cli import estimates
from spmlm_pymc.cli.files import check_outputs, given, open_table
from spmlm_pymc.cli.links import weights_of
from spmlm_pymc.results import inference_of
from spmlm_pymc.spec import ModelSpec

_CHANGES: dict[str, Callable[[Any, float], Any]] = {
    "+": operator.add, "-": operator.sub, "*": operator.mul, "/": operator.truediv,
}  # fmt: skip


def run(args: Namespace) -> None:
    _check(args)
    result = spmlm.load(args.saved)
    spec, table, weights = inference_of(result).spec, None, None
    if args.table:
        table = open_table(args, [*estimates.labels(spec, args), *given(args, "row_id").values()])
        table, weights = weights_of(args, table)
    options = given(args, "by", "size", "standard", "per", "original_scale", "scale", "prob", "draws", "random_seed")
    options |= {"data": table, "lag": weights}

    if args.slopes is not None:
        found = result.slopes(args.slopes or None, **options)
    elif args.curve:
        at = args.at and [_value(spec, args.curve, text) for text in args.at]
        reference = args.reference and _value(spec, args.curve, args.reference[0].removeprefix(f"{args.curve}="))
        found = result.curve(args.curve, at=at, reference=reference, **options)
    else:
        found = result.contrast(_setting(spec, args.set), _setting(spec, args.reference), **options)
    estimates.write(estimates.on_map(found, spec, args.output) if args.output else found, args.output)


def _check(args: Namespace) -> None:
    check_outputs(given(args, "output"), given(args, "saved", "table", "standard").values())
    if len(asked := given(args, "set", "slopes", "curve")) > 1 or not (asked or args.reference):
        raise InputError("Ask for one answer: --set COLUMN=VALUE, --slopes or --curve COLUMN.")
    if args.at and not args.curve:
        raise InputError("--at gives the values of --curve COLUMN. Pass that as well.")
    if args.slopes is not None and (stray := given(args, "reference", "scale")):
        raise InputError(f"--slopes takes no --{next(iter(stray))}. Leave it out, or compare two values with --set.")
    if args.curve and len(args.reference or ()) > 1:
        raise InputError(f"With --curve, --reference takes one value of {args.curve!r}.")
    of_tables = "weights", "row_id", "coords", "bandwidth", "threshold", "encoding", "sep", "decimal", "header", "sheet"
    if not args.table and (stray := given(args, *of_tables)):
        raise InputError(f"--{next(iter(stray)).replace('_', '-')} is for a TABLE. Name one, or leave the option out.")


def _setting(spec: ModelSpec, assignments: list[str] | None) -> dict[str, Any] | None:
    """From texts such as "kind=flat", "age+=10" and "pm10*=0.9"."""
    found: dict[str, Any] = {}
    for text in assignments or ():
        if not (parts := re.fullmatch(r"\s*(.+?)\s*([-+*/]?)=\s*(.+?)\s*", text)):
            raise InputError(f"Cannot read {text!r}. Write COLUMN=VALUE, or a change such as age+=10 or pm10*=0.9.")
        name, sign, value = parts[1], parts[2], _value(spec, parts[1], parts[3])
        if name in found:
            raise InputError(f"{name!r} is set twice. Set it once, or use --curve {name} for several values.")
        if sign and isinstance(value, str) and name in spec.encoder.columns:
            raise InputError(f"{text!r} needs a column of numbers, and a number after the {sign}=.")
        found[name] = _changed(name, _CHANGES[sign], value) if sign else value
    return found or None


def _changed(name: str, change: Callable[[Any, float], Any], amount: float) -> Callable[[pd.DataFrame], pd.Series]:
    return lambda rows: change(rows[name], amount)


def _value(spec: ModelSpec, name: str, text: str) -> Any:
    """A number or a boolean if the fitted column holds those, and else the text."""
    kind = spec.source[name].dtype.kind if spec.source is not None and name in spec.source else "O"
    if kind == "b" and text.casefold() in ("true", "false"):
        return text.casefold() == "true"
    if kind in "biuf":
        with suppress(ValueError):
            return pd.to_numeric(text)
    return text
