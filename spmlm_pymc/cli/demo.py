"""`spmlm demo`: from a thin survey to a map, checked against the truth."""

import sys
import textwrap
from argparse import Namespace

import pandas as pd

import spmlm_pymc as spmlm
from spmlm_pymc.cli.compare import show_comparison
from spmlm_pymc.cli.files import check_outputs, show

_ABOUT = (
    "What share of people smoke in each of 200 areas? The survey has about twelve respondents in an area, and none in "
    "ten of them, so its raw shares are mostly noise. The plain model takes the areas as independent. The spatial "
    "model lets each borrow from its neighbours."
)


def run(args: Namespace) -> None:
    check_outputs({"report": args.report})
    survey, fits = spmlm.datasets.simulated_smoking(n_areas=200, n_rows=2400), {}
    print(f"{textwrap.fill(_ABOUT, 100)}\n{survey.credit}\n\n{survey.formula}\n")
    for name, factory in {"plain": spmlm.mlm, "spatial": spmlm.mlcar}.items():
        model = factory(survey.formula, survey.data, survey.areas, family=survey.family)
        fits[name] = spmlm.fit(model, random_seed=1, progressbar=not args.quiet)
        show(name, fits[name].summary())
    show_comparison(fits)
    _show_answers(fits, survey)
    spmlm.report(fits, args.report, title="From a thin survey to a map of smoking", note=f"{_ABOUT} {survey.credit}")
    print(f"Wrote {args.report}", file=sys.stderr)


def _show_answers(fits: dict[str, "spmlm.Fit"], survey: "spmlm.datasets.Dataset") -> None:
    assert survey.truth is not None
    shares = {"raw": survey.data.groupby("area")["smokes"].mean()}
    shares |= {name: fit.aggregate(survey.census, size="people")["mean"] for name, fit in fits.items()}
    errors = 100 * pd.DataFrame(shares).sub(survey.truth["share"], axis=0)
    table = pd.DataFrame({"areas": errors.count(), "error": errors.pow(2).mean().pow(0.5).round(1)})
    show("The areas' shares against the truth: root mean squared error, in percentage points", table)

    gap = fits["spatial"].contrast({"degree": 0}, {"degree": 1}, survey.census, size="people", per=100).iloc[0]
    print(
        f"People without a degree are {gap['mean']:.1f} percentage points more likely to smoke than people of their "
        f"age and area who have one\n(95% interval {gap['lower']:.1f} to {gap['upper']:.1f}).\n"
    )
