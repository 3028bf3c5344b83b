"""Several models' criteria, side by side."""

from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.jacobians import common_scale
from spmlm_pymc.analysis.criteria.loo.groups import find_labels
from spmlm_pymc.analysis.criteria.psis import highest_k
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.samplers.evidence import Estimate
from spmlm_pymc.spec import ModelSpec


class Entry(NamedTuple):
    """One model's part in a comparison."""

    pointwise: pd.DataFrame  # in an order that all the models share
    highest_k: float
    others: dict[str, float]  # the criteria that are no sums over the folds
    evidence: Estimate | str | None  # or why there is none, or None if it was not asked for

    @classmethod
    def of_rows(cls, inference: Inference, order: Array | slice, evidence: bool) -> "Entry":
        found = inference.criteria
        sums, p_d = found.pointwise.sum(skipna=False), found.mean_deviance - found.deviance_at_mean
        others = {
            "waic": -2 * sums["elpd_waic"],
            "p_waic": sums["p_waic"],
            "dic": found.mean_deviance + p_d,
            "p_d": p_d,
        }
        limit = highest_k(inference.n_draws)
        return cls(found.pointwise.iloc[order], limit, others, inference.evidence if evidence else None)

    @classmethod
    def of_groups(cls, inference: Inference, labels: pd.Series, evidence: bool) -> "Entry":
        return cls(
            inference.left_out(labels), highest_k(inference.n_draws), {}, inference.evidence if evidence else None
        )

    def rescaled(self, jacobians: Array) -> "Entry":
        """The same for the outcome on another scale, given the log Jacobian of each row or group."""
        total, evidence = jacobians.sum(), self.evidence
        pointwise = self.pointwise.assign(
            **{name: self.pointwise[name] + jacobians for name in ("elpd_loo", "log_cpo")}
        )
        others = {name: value - 2 * total * (name in ("waic", "dic")) for name, value in self.others.items()}
        if isinstance(evidence, Estimate):
            evidence = evidence._replace(value=evidence.value + total)
        return self._replace(pointwise=pointwise, others=others, evidence=evidence)

    def withheld(self) -> "Entry":
        """Without the scores of prediction."""
        others = {name: np.nan if "waic" in name else value for name, value in self.others.items()}
        return self._replace(pointwise=self.pointwise * np.nan, others=others)


def compare(inferences: Mapping[Any, Inference], leave_out: str | None, evidence: bool) -> pd.DataFrame:
    specs = {name: one.spec for name, one in inferences.items()}
    first_name, first = next(iter(specs.items()))
    orders = {name: _order(first, spec, f"{first_name!r} and {name!r}") for name, spec in specs.items()}
    scale, jacobians = common_scale(specs, orders)
    labels, entries = None if leave_out is None else _common_labels(specs, orders, leave_out), {}
    for name, one in inferences.items():
        if labels is None:
            entry = Entry.of_rows(one, orders[name], evidence).rescaled(jacobians[name])
        else:
            entry = Entry.of_groups(one, labels.iloc[np.argsort(orders[name])], evidence)
            entry = entry.rescaled(np.bincount(labels.cat.codes, jacobians[name], len(entry.pointwise)))
        entries[name] = entry.withheld() if one.adapted else entry
    if adapted := [name for name, one in inferences.items() if one.adapted]:
        warn(
            f"There is no elpd_loo, lpml or waic for {examples(adapted)}. adapt chose its borders from the very rows "
            "that would be left out, so those scores would beat even the true model. Its dic is flattered in the same "
            "way. To judge the borders, predict rows that adapt never saw."
        )
    table = comparison(entries, None if labels is None else str(labels.name))
    table.attrs["scale"] = scale
    return table


def _common_labels(specs: Mapping[Any, ModelSpec], orders: Mapping[Any, Array], leave_out: str) -> pd.Series:
    """In the order of the first model's rows. A model that lacks the group takes it from the others."""
    found = zip(specs, find_labels(list(specs.values()), leave_out), strict=True)
    (first, labels), *others = ((name, one.iloc[orders[name]]) for name, one in found if one is not None)
    for name, other in others:
        if not np.array_equal(pd.factorize(labels)[0], pd.factorize(other)[0]):
            raise InputError(
                f"{first!r} and {name!r} divide the rows differently by {labels.name!r}, so their scores cannot be "
                "paired. Fit both to the same table."
            )
    return labels


def _order(first: ModelSpec, other: ModelSpec, both: str) -> Array:
    ours, theirs = first.rows.index, other.rows.index
    order = np.arange(len(ours))
    if not ours.equals(theirs):
        lone = ours.to_flat_index().symmetric_difference(theirs.to_flat_index(), sort=False)
        if len(lone) or len(ours) != len(theirs):
            which = f", of which {len(lone):,} are in only one ({examples(lone)})" if len(lone) else ""
            raise InputError(
                f"{both} were fitted to different rows: {len(ours):,} and {len(theirs):,}{which}. Fit every model to "
                "the same table, after dropping the rows that lack a value in any of their columns."
            )
        if ours.has_duplicates:
            raise InputError(
                f"{both} have their rows in different orders, under an index that repeats, so the rows cannot be "
                "paired. Call reset_index(drop=True) once, and fit both to that table."
            )
        order = theirs.to_flat_index().get_indexer(ours.to_flat_index())
    if first.family.discrete != other.family.discrete:
        raise InputError(
            f"{both} treat the outcome differently: one gives it a density ({first.family.name}, {other.family.name}) "
            "and the other a probability, and the two have no common scale. Compare each kind among itself."
        )
    if np.isnan(first.rows.y).any() and first.family.suppressed != other.family.suppressed:
        raise InputError(f"{both} read the missing counts differently. Give both the same suppressed=.")
    return order


def comparison(entries: Mapping[Any, Entry], group: str | None = None) -> pd.DataFrame:
    """A row for each model, best first. `group` is what was left out, if not rows."""
    ranked = sorted(
        entries, key=lambda name: -np.nan_to_num(entries[name].pointwise["elpd_loo"].sum(skipna=False), nan=-np.inf)
    )
    best = entries[ranked[0]].pointwise
    rows = [_totals(entries[name], best) for name in ranked]
    table = pd.DataFrame(rows, pd.Index(ranked, name="model", tupleize_cols=False))
    if len(doubtful := table["high_k"][table["high_k"] > 0]):
        counts = ", ".join(f"{name!r}: {count:,}" for name, count in doubtful.items())
        units, call = ("rows", "") if group is None else (f"values of {group!r}", f"leave_out={group!r}")
        warn(
            f"Pareto k is too high in some of the {len(best):,} {units} ({counts}), so elpd_loo and lpml may be too "
            f"hopeful there. These sway the whole fit, as outliers do. Fit.pointwise({call}) shows which they are."
        )
    if "log_evidence" in table:
        known = table["log_evidence"].dropna()
        table["log_bf"] = table["log_evidence"] - (known.iloc[0] if len(known) else np.nan)
        reasons = {name: entry.evidence for name, entry in entries.items() if isinstance(entry.evidence, str)}
        table.attrs["no_evidence"] = reasons
        for name, reason in reasons.items():
            warn(f"{name!r} has no log_evidence: {reason}.")
    return table


def _totals(entry: Entry, best: pd.DataFrame) -> dict[str, float]:
    own = entry.pointwise
    sums, gaps = own.sum(skipna=False), own["elpd_loo"].to_numpy() - best["elpd_loo"].to_numpy()
    totals = {
        "elpd_loo": sums["elpd_loo"],
        "se": _standard_error(own["elpd_loo"].to_numpy()),
        "p_loo": sums["p_loo"],
        "elpd_diff": gaps.sum(),
        "dse": _standard_error(gaps),
        "high_k": int((own["pareto_k"] > entry.highest_k).sum()),
        **entry.others,
        "lpml": sums["log_cpo"],
        "log_pbf": (own["log_cpo"].to_numpy() - best["log_cpo"].to_numpy()).sum(),
    }
    if entry.evidence is not None:
        found = Estimate(np.nan, np.nan) if isinstance(entry.evidence, str) else entry.evidence
        totals |= {"log_evidence": found.value, "evidence_se": found.error}
    return totals


def _standard_error(terms: Array) -> float:
    """The standard error of the sum of these scores."""
    return np.sqrt(len(terms) * terms.var(ddof=1))
