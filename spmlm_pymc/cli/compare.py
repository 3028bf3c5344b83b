"""`spmlm compare`: saved fits, side by side."""

import sys
from argparse import Namespace

import spmlm_pymc as spmlm
from spmlm_pymc.cli.files import check_outputs, given, named_files, show

_COLUMNS = ["elpd_loo", "se", "elpd_diff", "dse", "high_k"]


def run(args: Namespace) -> None:
    paths = named_files(args.fits)
    check_outputs(given(args, "report"), args.fits)
    fits = {name: spmlm.load(path) for name, path in paths.items()}
    try:
        show_comparison(fits, args.leave_out)
    except BrokenPipeError:  # A closed pipe must not cost the file.
        _write(fits, args)
        raise
    _write(fits, args)


def show_comparison(fits: dict[str, "spmlm.Fit"], leave_out: str | None = None) -> None:
    """Both questions and the evidence, and then the report's headline."""
    from spmlm_pymc.reporting.verdict import verdict_on

    verdict = verdict_on(fits, leave_out)
    rows = verdict.rows.table
    show("Which predicts a new row? Best first", rows[[*_COLUMNS, "waic", "dic", "p_d", "lpml"]])
    if verdict.areas:
        show(f"Which predicts {verdict.areas.target}? Best first", verdict.areas.table[_COLUMNS])
    evidence = rows[["log_evidence", "evidence_se", "log_bf"]].sort_values("log_evidence", ascending=False)
    if evidence["log_evidence"].notna().any():
        evidence["log_bf"] -= evidence["log_bf"].max()
        show("Evidence, highest first. Vague priors sway it", evidence)
    if len(verdict.deciding.ranking) > 1:
        print(f"{verdict.deciding.answer}\n")


def _write(fits: dict[str, "spmlm.Fit"], args: Namespace) -> None:
    if args.report:
        spmlm.report(fits, args.report, leave_out=args.leave_out)
        print(f"Wrote {args.report}", file=sys.stderr)
