"""The report's account of the covariates: the curves of those that are not linear, and impacts under a lag."""

from collections.abc import Iterator, Mapping
from contextlib import suppress
from functools import partial
from typing import Any

import pandas as pd

from spmlm_pymc import display
from spmlm_pymc._messages import InputError
from spmlm_pymc.analysis.estimates.columns import covariates_of, is_category, is_curved
from spmlm_pymc.analysis.estimates.impacts import in_several_terms
from spmlm_pymc.results import Fit, inference_of

_BUDGET = 2 * 10**7  # rows × draws
_FEWEST_DRAWS = 200
_MOST_CURVES = 12


def curves(fits: Mapping[str, Fit], width: float) -> dict[str, Any]:
    """The figures, column by column, and the captions of any that are left out for length."""
    wanted = []
    for name, fit in fits.items():
        spec = inference_of(fit).spec
        columns = covariates_of(spec) if spec.in_memory else ()
        wanted += [(one, name) for one in columns if not is_category(spec, one) and is_curved(spec, one)]
    columns = [column for column, _ in wanted]
    wanted.sort(key=lambda pair: columns.index(pair[0]))
    captions = [column + f", under {name}" * (len(fits) > 1) for column, name in wanted]
    figures, undrawn = [], captions[_MOST_CURVES:]
    for (column, name), caption in zip(wanted[:_MOST_CURVES], captions, strict=False):
        draw = partial(fits[name].plot_curve, column, by=_split_by(fits[name], column), draws=_draws(fits[name]))
        try:
            figures.append({"caption": caption, "uri": display.picture(draw, width, 3.2)})
        except InputError:  # A term such as log(a - b) need not be defined once a is set.
            undrawn.append(caption)
    return {"figures": figures, "undrawn": undrawn} if wanted else {}


def impact_tables(name: str, fit: Fit) -> Iterator[tuple[str, pd.DataFrame]]:
    """A heading and a table for each thing that impacts are on, and for the columns that several terms read."""
    spec = inference_of(fit).spec
    with suppress(InputError):
        table = fit.impacts()
        on = table.index.get_level_values("term").map(table.attrs["on"])
        for target in on.unique():
            yield f"{name}: on {target}", table[on == target]
        whole = []
        for column in in_several_terms(spec):
            with suppress(InputError):  # a column of steps
                whole.append(fit.slopes(column, draws=_draws(fit)))
        if whole:
            yield f"{name}: whole columns, on {spec.encoder.formula.outcome}", pd.concat(whole)


def _split_by(fit: Fit, column: str) -> list[str]:
    """The categories that each have a curve of their own along this column."""
    spec = inference_of(fit).spec
    names = (name for one in spec.splines_of(column) if one.term.by for name in one.term.by.columns)
    return [name for name in dict.fromkeys(names) if is_category(spec, name)]


def _draws(fit: Fit) -> int:
    return max(_FEWEST_DRAWS, _BUDGET // inference_of(fit).spec.products.n)
