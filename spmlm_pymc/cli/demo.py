"""`spmlm demo`: three models of the US states' incomes."""

import sys
import textwrap
from argparse import Namespace

import spmlm_pymc as spmlm
from spmlm_pymc.cli.compare import show_comparison
from spmlm_pymc.cli.files import check_outputs, show

_ABOUT = (
    "The log of each state's income a head over the nation's, from 1929 to 2009, with a trend for each state. "
    "The states are independent under mlm, and resemble their neighbours under micar and mlcar."
)


def run(args: Namespace) -> None:
    check_outputs({"report": args.report})
    us = spmlm.datasets.us_income()
    print(f"{textwrap.fill(_ABOUT, 100)}\nData: {us.credit}\n\n{us.formula}\n")
    fits = {}
    for factory in (spmlm.mlm, spmlm.micar, spmlm.mlcar):
        name, model = factory.__name__, factory(us.formula, us.data, us.areas)
        fits[name] = spmlm.fit(model, random_seed=1, progressbar=not args.quiet)
        show(name, fits[name].summary())
    show_comparison(fits)
    spmlm.report(fits, args.report, title="How the US states' incomes converged", note=f"{_ABOUT} Data: {us.credit}")
    print(f"Wrote {args.report}", file=sys.stderr)
