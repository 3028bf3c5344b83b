"""Models side by side, as a paper prints them."""

from collections.abc import Iterable, Mapping, Sequence
from numbers import Integral
from os import PathLike
from typing import Any

import pandas as pd

from spmlm_pymc._files import as_path
from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.analysis.criteria.loo.groups import find_labels
from spmlm_pymc.display.sheets import Row, Section, Sheet, format_of, write_sheet
from spmlm_pymc.reporting.names import named_fits
from spmlm_pymc.reporting.tabulation.comparison import comparison_part
from spmlm_pymc.reporting.tabulation.estimates import estimates_part
from spmlm_pymc.reporting.tabulation.facts import cautions, data_part, outcome_part
from spmlm_pymc.reporting.tabulation.hiding import Hidden
from spmlm_pymc.results import Fit, inference_of


def table(
    fits: Mapping[Any, Fit] | Sequence[Fit] | Fit,
    path: str | PathLike[str] | None = None,
    *,
    hide: str | Iterable[str] = (),
    digits: int | None = None,
    prob: float = 0.95,
    ratios: bool = False,
    labels: Mapping[str, str] | None = None,
    title: str | None = None,
    note: str | None = None,
    leave_out: str | None = None,
    comparison: bool = True,
) -> pd.DataFrame:
    """Models side by side: coefficients and standard deviations with intervals, rows, areas and the comparison.

    Parameters
    ----------
    fits
        The fits by name, or one fit. Those of a list are called (1), (2) and so on.
    path
        A file to write, which ends in .tex, .docx, .md, .html, .csv or .xlsx. If that fails, an older one stays.
    hide
        What to leave out: a term such as "C(state)" with all its coefficients, the column that it reads, a pattern
        such as "year_*", or the label of one row. The table's note names the hidden coefficients.
    digits
        The decimals of every estimate. By default each row gets as many as the width of its intervals calls for.
    prob
        The probability of the intervals, which are equal-tailed.
    ratios
        Gives an odds or rate ratio in place of each coefficient for which `Fit.summary` has one.
    labels
        New labels for rows, by their old ones.
    title, note
        The caption, and plain text to add to the note under the table.
    leave_out
        As in `compare`. It adds that comparison to the one of single rows.
    comparison
        False leaves out the rows from `compare`, which take most of the time. Where the models cannot be compared,
        those rows are withheld, and the note gives the reason.

    Returns
    -------
    DataFrame
        Of text, with one column for each fit. `attrs["notes"]` lists the sentences of the note.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> fit = spmlm.fit(spmlm.mlcar(us.formula, us.data, us.areas), random_seed=1, progressbar=False)
    >>> table({"spatial": fit}, comparison=False).loc[["Rows", "Areas (state)"], "spatial"].tolist()
    ['3,888', '48']
    """
    if isinstance(fits, list | tuple):
        fits = {f"({number})": fit for number, fit in enumerate(fits, 1)}
    named = named_fits(fits, "table")
    target = None if path is None else as_path(path)
    if target is not None:
        format_of(target)
    if digits is not None and (not isinstance(digits, Integral) or not 0 <= digits <= 15):
        raise InputError(f"digits is a number of decimals, from 0 to 15, not {digits!r}.")
    if not isinstance(labels, Mapping | None):
        raise InputError('labels takes a dict of new labels by old ones, as in labels={"x": "Floor area"}.')
    specs = {name: inference_of(fit).spec for name, fit in named.items()}
    if leave_out is not None:
        if not comparison:
            raise InputError("leave_out= chooses a comparison, and comparison=False asks for none. Leave one out.")
        find_labels(list(specs.values()), leave_out)

    hidden = Hidden.of(hide, specs)
    parts = [outcome_part(specs), estimates_part(named, hidden, prob, digits, bool(ratios)), data_part(specs)]
    if comparison:
        parts.append(comparison_part(named, leave_out))
    sections = _relabelled(hidden.removed_from([one for part in parts for one in part.sections]), labels or {})
    notes = [*(one for part in parts for one in part.notes), *hidden.notes, *cautions(named), *[str(note)] * bool(note)]
    sheet = Sheet(str(title or ""), tuple(named), sections, tuple(notes))
    if target is not None:
        write_sheet(sheet, target)
    return sheet.frame()


def _relabelled(sections: list[Section], labels: Mapping[str, str]) -> tuple[Section, ...]:
    shown = [row.label for section in sections for row in section.rows]
    for label in labels:
        if label not in shown:
            raise unknown("row of the table called", label, shown)
    return tuple(
        Section(heading, tuple(Row(str(labels.get(label, label)), cells) for label, cells in rows))
        for heading, rows in sections
    )
