"""What goes into the report. Its words and layout are in display/templates/report.html."""

import re
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import suppress
from dataclasses import dataclass
from functools import partial
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from spmlm_pymc import display
from spmlm_pymc._files import as_path, drafted, require_page
from spmlm_pymc._messages import DataWarning, InputError
from spmlm_pymc.adaptive.result import AdaptiveFit, adaptation_of
from spmlm_pymc.analysis.criteria.loo.groups import find_labels
from spmlm_pymc.analysis.diagnostics.convergence import HIGHEST_R_HAT, LOWEST_ESS
from spmlm_pymc.analysis.intervals import steadied
from spmlm_pymc.reporting.covariates import curves, impact_tables
from spmlm_pymc.reporting.names import named_fits
from spmlm_pymc.reporting.smoothing import smoothing
from spmlm_pymc.reporting.surfaces import field_maps
from spmlm_pymc.reporting.verdict import verdict_on
from spmlm_pymc.results import inference_of
from spmlm_pymc.results.fit import Fit
from spmlm_pymc.results.periods import effect_label, spaced
from spmlm_pymc.spec import Group, ModelSpec
from spmlm_pymc.structures import Temporal

Fits: TypeAlias = dict[str, Fit]

_WIDTH = 4.2  # inches of a figure, which is about its width on the page
_MOST_EFFECTS, _MOST_PERIODS = 6, 6
_BUDGET = 10**7  # rows × replicates or permutations


@dataclass(frozen=True)
class _Figure:
    caption: str
    uri: str


def report(
    fits: Mapping[Any, Fit] | Fit,
    path: str | PathLike[str],
    *,
    title: str | None = None,
    note: str | None = None,
    leave_out: str | None = None,
) -> Path:
    """Write one HTML page about these fits, which needs no other file and no network.

    It first says which model best predicts a new row and a new area, and whether the chains can be trusted. Then come
    the estimates side by side, impacts, maps, boundaries, diagnostics, priors, seeds and versions.

    Parameters
    ----------
    fits
        The fits by name, or one fit.
    path
        The file to write, whose name ends in .html. If that fails, an older one stays as it was.
    title, note
        The page's heading, and plain text to put under it, such as the data's credit.
    leave_out
        The group whose prediction decides the headline. By default that is the areas, if the models differ in their
        prior or their covariates, and else the rows.

    Examples
    --------
    >>> import tempfile
    >>> import spmlm_pymc as spmlm
    >>> us = spmlm.datasets.us_income()
    >>> fit = spmlm.fit(spmlm.mlcar(us.formula, us.data, us.areas), random_seed=1, progressbar=False)
    >>> with tempfile.TemporaryDirectory() as folder:
    ...     report({"spatial": fit}, Path(folder, "incomes.html"), note=us.credit).name
    'incomes.html'
    """
    named, path = named_fits(fits, "report"), as_path(path)
    if leave_out is not None:
        find_labels(list(_specs(named).values()), leave_out)
    require_page(path)
    with drafted(path) as draft, warnings.catch_warnings(action="ignore", category=DataWarning):  # The page tells them.
        draft.write_text(_page(named, title, note, leave_out), encoding="utf-8", errors="replace")
    return path


def _page(fits: Fits, title: str | None, note: str | None, leave_out: str | None) -> str:
    verdict, refusal = None, None
    try:
        verdict = verdict_on(fits, leave_out)
    except InputError as error:
        refusal = str(error)
    ranked = fits if verdict is None else {name: fits[name] for name in verdict.deciding.table.index}
    best = next(iter(ranked))
    summaries = _tables(fits, Fit.summary)
    estimates = _side_by_side({name: steadied(table) for name, table in summaries.items()})
    specs = _specs(fits).values()
    groups = (group for spec in specs for group in spec.groups if group not in spec.curves)
    effects = list(dict.fromkeys((group.name, term) for group in groups for term in group.terms))
    outcomes = dict.fromkeys(spec.encoder.formula.outcome for spec in specs)
    return display.render(
        "report.html",
        title=title or f"{'Models' if len(fits) > 1 else 'A model'} of {', '.join(outcomes)}",
        note=note,
        models={name: _model(fit, summaries[name]) for name, fit in fits.items()},
        verdict=verdict,
        smoothed={best: found} if (found := smoothing(inference_of(fits[best]), _WIDTH)) else {},
        refusal=refusal,
        coefficients={_bare(name): row for name, row in estimates.items() if name.startswith("beta[")},
        parameters={name: row for name, row in estimates.items() if not name.startswith("beta[")},
        curves=curves(fits, _WIDTH),
        impacts={title: _by_kind(table) for name, fit in fits.items() for title, table in impact_tables(name, fit)},
        effects=[_effect(fits, ranked, *effect) for effect in effects[:_MOST_EFFECTS]],
        undrawn=effects[_MOST_EFFECTS:],
        boundaries={name: _boundaries(fit) for name, fit in fits.items() if isinstance(fit, AdaptiveFit)},
        moran=_side_by_side(_tables(fits, lambda fit: fit.moran(permutations=_repeats(fit, 999, 99)))),
        checks=list(_predictive_checks(fits)),
        kinds={re.split(ends, name)[0] for name in estimates for ends in (r"[_\[]", r"\[")},
        limits={"r_hat": HIGHEST_R_HAT, "ess": LOWEST_ESS},
    )


def _specs(fits: Fits) -> dict[str, ModelSpec]:
    return {name: inference_of(fit).spec for name, fit in fits.items()}


def _tables(fits: Fits, make: Callable[[Fit], pd.DataFrame]) -> dict[str, pd.DataFrame]:
    """The table of each fit that has one."""
    tables = {}
    for name, fit in fits.items():
        with suppress(InputError):
            tables[name] = make(fit)
    return tables


def _side_by_side(tables: Mapping[str, pd.DataFrame]) -> dict[Any, dict[str, Any]]:
    """For each label of any table, its row in each table that has it."""
    rows: dict[Any, dict[str, Any]] = {}
    for name, table in tables.items():
        for row in table.itertuples():
            rows.setdefault(row.Index, {})[name] = row
    return rows


def _by_kind(impacts: pd.DataFrame) -> dict[str, dict[str, Any]]:
    return _side_by_side({kind.capitalize(): impacts.xs(kind, level="kind") for kind in impacts.index.unique("kind")})


def _bare(name: str) -> str:
    return name.removeprefix("beta[").removesuffix("]")


def _model(fit: Fit, summary: pd.DataFrame) -> dict[str, Any]:
    inference, vif = inference_of(fit), fit.vif()
    return {
        **fit.info,
        "formula": inference.spec.encoder.formula.text,
        "facts": inference.facts,
        "priors": inference.spec.described_priors(),
        "complaints": inference.complaints,
        "ess": summary["ess_bulk"].min(),
        "r_hat": summary["r_hat"].max(),
        "divergences": inference.divergences,
        "vif": (vif.idxmax(), vif.max()) if len(vif) > 1 else None,
    }


def _effect(fits: Fits, ranked: Fits, group: str, term: str) -> dict[str, Any]:
    """Every model's map of one effect, and a closer look at the best of those that have it."""
    specs = _specs(fits)
    holders = {name: g for name, spec in specs.items() for g in spec.groups if g.name == group and term in g.terms}
    best, *others = (name for name in ranked if name in holders)
    if holders[best].mapper.places is not None:
        return field_maps({name: fits[name] for name in (best, *others)}, group, term, _WIDTH)
    mapped = {name: holder for name, holder in holders.items() if display.has_map(holder.areas)}
    figures = list(_maps(fits, mapped, term))
    table = fits[best].effects(term, group=group)
    if best in mapped:
        size = display.map_size(mapped[best].areas, _WIDTH)
        captions = {"probability": "how sure the sign is"}
        if table["sd"].max() > 1.1 * table["sd"].min():  # else the map would be of one colour
            captions["sd"] = "uncertainty"
        for show, caption in captions.items():
            draw = partial(fits[best].plot_map, term, group=group, show=show)
            figures.append(_Figure(f"{best}: {caption}", display.picture(draw, *size)))
    figures += _over_time(fits[best], best, holders[best], term)
    for other in others[-1:]:
        draw = partial(fits[best].plot_against, fits[other], term, group=group, names=(best, other))
        with suppress(InputError):  # no area in common
            figures.append(_Figure(f"{best} against {other}", display.picture(draw, _WIDTH, 3.6)))
    draw = partial(fits[best].plot_effects, term, group=group)
    figures.append(_Figure(f"{best}: all intervals, in order", display.picture(draw, _WIDTH, 3.6)))
    means = table["mean"].set_axis(holders[best].ids)
    ends = {"highest": means.nlargest(3), "lowest": means.nsmallest(3)} if len(means) >= 6 else {}
    return {"label": effect_label(holders[best], term), "figures": figures, "best": best, "ends": ends}


def _maps(fits: Fits, holders: Mapping[str, Group], term: str) -> Iterator[_Figure]:
    """Models of one outcome share their classes, so that a colour means the same on all of their maps."""
    tables = {name: fits[name].effects(term, group=holder.name) for name, holder in holders.items()}
    units = {name: (spec.encoder.formula.outcome, spec.family.link) for name, spec in _specs(fits).items()}
    for name, holder in holders.items():
        pooled = np.concatenate([table["mean"] for other, table in tables.items() if units[other] == units[name]])
        areas, means, has_rows = holder.areas, tables[name]["mean"], tables[name]["rows"].to_numpy() > 0
        draw = partial(display.effect_map, areas, means, has_rows, label=effect_label(holder, term), pooled=pooled)
        yield _Figure(name, display.picture(draw, *display.map_size(areas, _WIDTH)))


def _over_time(fit: Fit, name: str, group: Group, term: str) -> Iterator[_Figure]:
    """Some periods' maps on shared classes, and the paths."""
    if (panel := group.panel) and display.has_map(panel.areas):
        table, periods = fit.effects(term, group=group.name), spaced(panel.periods, _MOST_PERIODS)
        shared = {"label": effect_label(group, term), "pooled": table["mean"][table.index.isin(periods, 1)].to_numpy()}
        for period in periods:
            one = table.xs(period, level=1)
            draw = partial(display.effect_map, panel.areas, one["mean"], one["rows"].to_numpy() > 0, **shared)
            yield _Figure(f"{name}: {period}", display.picture(draw, *display.map_size(panel.areas, _WIDTH)))
    if panel or isinstance(group.structure, Temporal):
        draw = partial(fit.plot_paths, term=term, group=group.name)
        yield _Figure(f"{name}: over time", display.picture(draw, _WIDTH, 3.6))


def _boundaries(fit: AdaptiveFit) -> dict[str, Any]:
    table = fit.boundaries()
    steps = table[table["step"]].sort_values("difference", key=abs, ascending=False)
    mapped = display.has_map(fit.areas)
    return {
        "uri": display.picture(fit.plot_boundaries, *display.map_size(fit.areas, 5.2)) if mapped else None,
        "rule": adaptation_of(fit).rule,
        "fdr": f"{100 * adaptation_of(fit).fdr:g}%",
        "borders": len(table),
        "cut": table["cut"].sum(),
        "hard": steps["strength"].eq("hard").sum(),
        "steps": len(steps),
        "largest": list(steps.head(10).itertuples()),
        "rounds": len(fit.history),
        "stop": fit.history["stop"].iloc[-1],
    }


def _predictive_checks(fits: Fits) -> Iterator[_Figure]:
    for name, fit in fits.items():
        with suppress(InputError):  # partitioned data, whose rows are not kept
            yield _Figure(name, display.picture(partial(fit.plot_predictive, draws=_repeats(fit, 200, 40)), _WIDTH, 3))


def _repeats(fit: Fit, most: int, least: int) -> int:
    return int(np.clip(_BUDGET // inference_of(fit).spec.products.n, least, most))
