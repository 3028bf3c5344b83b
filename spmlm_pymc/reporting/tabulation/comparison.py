"""The rows from `compare`."""

import re
from collections.abc import Mapping

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, warn
from spmlm_pymc.adaptive.result import AdaptiveFit
from spmlm_pymc.display.sheets import Cell
from spmlm_pymc.reporting.tabulation.parts import Part, in_models, in_words, section
from spmlm_pymc.results import Fit, compare

_HEADING = "Comparison"


def comparison_part(fits: Mapping[str, Fit], leave_out: str | None) -> Part:
    plain = {name: fit for name, fit in fits.items() if not isinstance(fit, AdaptiveFit)}
    notes = []
    if adapted := [name for name in fits if name not in plain]:
        notes.append(f"The scores of {in_words(adapted)} are withheld, as the same rows chose the borders.")
        warn(f"{notes[0]} The scores would beat even those of the true model.")
    if not plain:
        return Part([], notes)
    try:
        scores = {group: compare(plain, leave_out=group, evidence=False) for group in dict.fromkeys([None, leave_out])}
    except InputError as error:
        warn(f"The table's comparison is withheld. {error}")
        cause = re.split(r"(?<=\.) (?=[A-Z])", str(error))[0]  # the remedy is for the author, and not for a reader
        return Part([], [*notes, f"The comparison is withheld. {cause}"])

    rows: dict[str, dict[str, Cell]] = {}
    for group, found in scores.items():
        which = "" if group is None else f" ({group} left out)"
        rows[f"LOO elpd{which}"] = _cells(found["elpd_loo"], found["se"])
        if len(found) > 1:
            rows[f"Difference{which}"] = _cells(found["elpd_diff"], found["dse"]) | {found.index[0]: Cell("best")}
    rows |= {"WAIC": _cells(scores[None]["waic"]), "DIC": _cells(scores[None]["dic"])}
    notes += [
        "LOO elpd is the log predictive density of rows that were left out (standard error in parentheses), and is "
        "higher for a better model. WAIC and DIC are lower for a better model."
    ]
    doubtful = [name for name in plain if any(found.loc[name, "high_k"] > 0 for found in scores.values())]
    if doubtful:
        notes.append(f"LOO elpd may be too high{in_models(doubtful, fits)}, as some Pareto k are above their limit.")
    if scale := scores[None].attrs.get("scale"):
        notes.append(f"All scores are on the scale of {scale}.")
    return Part([section(_HEADING, {label: cells for label, cells in rows.items() if cells}, fits)], notes)


def _cells(values: pd.Series, errors: pd.Series | None = None) -> dict[str, Cell]:
    return {
        str(model): Cell(f"{value:z.1f}", "" if errors is None else f"({errors[model]:.1f})")
        for model, value in values.items()
        if np.isfinite(value)
    }
