"""`spmlm table`: saved fits as a table for a paper."""

import sys
import textwrap
from argparse import Namespace

import spmlm_pymc as spmlm
from spmlm_pymc._messages import InputError
from spmlm_pymc.cli.files import check_outputs, given, named_files


def run(args: Namespace) -> None:
    paths = named_files(args.fits)
    if args.names:
        if len(set(args.names)) != len(args.names) or len(args.names) != len(paths):
            raise InputError(f"--names needs a different name for each of the {len(paths)} fits.")
        paths = dict(zip(args.names, paths.values(), strict=True))
    check_outputs(given(args, "output"), args.fits)
    options = given(args, "hide", "digits", "prob", "ratios", "title", "note", "leave_out")
    fits = {name: spmlm.load(path) for name, path in paths.items()}
    found = spmlm.table(fits, args.output, labels=dict(args.label), comparison=not args.no_comparison, **options)
    if args.output:
        print(f"Wrote {args.output}", file=sys.stderr)
    else:
        note = textwrap.fill(" ".join(found.attrs["notes"]), 100)
        print(*filter(None, [args.title, found.to_string(), note]), sep="\n\n")
