"""Design-based estimates from a survey, which use no model."""

import numpy as np
import pandas as pd
from scipy import sparse, special

from spmlm_pymc._codes import is_called, numeric_codes
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.estimates.domains import By, Domains, column_names, not_negative, require_name
from spmlm_pymc.mappers.levels import distinct
from spmlm_pymc.tables import Table, complete_rows, read_table

_ROUNDING = 1e-10


def direct_estimates(
    data: Table,
    outcome: str,
    *,
    by: By,
    weights: str | None,
    strata: str | None = None,
    clusters: str | None = None,
    event: object = None,
) -> pd.DataFrame:
    """Each area's weighted mean or share, with its standard error under the survey's design.

    Areas are domains: they may cut across strata and clusters. A respondent who lacks the outcome or an area still
    counts in the design. The errors are by linearisation, for clusters drawn with replacement.

    Parameters
    ----------
    data
        A DataFrame or a file's path, with a row for each respondent.
    outcome
        A column of numbers. One of 0 and 1, of True and False, or of yes and no gives shares.
    by
        The column of areas, or a list of columns. An empty list gives one estimate for all.
    weights
        The column of sampling weights, or None for equal weights.
    strata, clusters
        The columns of the design, if it has them. A cluster is a primary sampling unit, named within its stratum.
    event
        The value of the outcome whose share is wanted.

    Returns
    -------
    pandas.DataFrame
        Indexed by `by`: `estimate`, `se`, `rows`, and for a share `logit` and `logit_se`. An area with one respondent,
        one cluster or only one answer has no usable error. It gets NaN, so a model with `se=` estimates it from the
        other areas.

    Examples
    --------
    >>> survey = pd.DataFrame({"area": list("aaabbb"), "smokes": [1, 0, 0, 1, 1, 0], "weight": [2, 1, 1, 1, 1, 2]})
    >>> direct_estimates(survey, "smokes", by="area", weights="weight")["estimate"].tolist()
    [0.5, 0.5]
    """
    for option, name in {"outcome": outcome, "weights": weights, "strata": strata, "clusters": clusters}.items():
        require_name(option, name)
    names, units = column_names(by), [name for name in (strata, clusters) if name]
    whole = read_table(data, labels=[*names, *units])
    design, sampled = complete_rows(whole, [*units, *[weights] * bool(weights)], labels=units)  # type: ignore[list-item]
    w = not_negative(design[weights], "weights") if weights else np.ones(len(design))
    answers, answered = complete_rows(whole[sampled], [outcome, *names], labels=names, verb="The estimates leave out")
    answers, used = answers[w[answered] > 0], answered & (w > 0)
    if not used.any():
        raise InputError(f"The weights {weights!r} are 0 in every row that has an answer. Check that column.")

    y, w = _as_numbers(answers[outcome], event), w[used]
    domains = Domains.crossed([distinct(answers[name]) for name in names], len(y))
    share_of_weight = w / domains.sum(w)[domains.codes]
    estimate = domains.sum(w * y) / domains.sum(w)
    influence = share_of_weight * (y - estimate[domains.codes])
    cluster, stratum = _sampling_units(design, strata, clusters)
    se = np.sqrt(_variance(influence, domains, cluster[used], stratum))
    se[se <= _ROUNDING * domains.sum(share_of_weight * np.abs(y))] = np.nan

    table = pd.DataFrame({"estimate": estimate, "se": se, "rows": np.bincount(domains.codes)}, domains.labels)
    if np.isin(y, (0, 1)).all():
        inside = np.where((estimate > 0) & (estimate < 1), estimate, np.nan)
        table = table.assign(logit=special.logit(inside), logit_se=se / (inside * (1 - inside)))
    _note_unusable(table, pd.Series(y).groupby(domains.codes).nunique().to_numpy() == 1)
    return table


def _as_numbers(outcome: pd.Series, event: object) -> Array:
    if event is None and outcome.dtype.kind in "biuf":
        return outcome.to_numpy(float)
    codes, labels = pd.factorize(outcome)
    words = np.array([str(label).casefold() for label in labels])
    if event is None and np.isin(words, ["yes", "no", "y", "n", "true", "false"]).all():
        return 1.0 * np.isin(words, ["yes", "y", "true"])[codes]
    if event is None and (numbers := numeric_codes(outcome)) is not None:
        if not np.isin(numbers, (0, 1)).all():
            warn(
                f"The estimates are means of the codes of {outcome.name!r}, whose labels are {examples(labels)}. "
                "For the share of one of them, pass event=."
            )
        return numbers
    if event is None:
        raise InputError(
            f"The outcome {outcome.name!r} holds labels ({examples(labels)}), not numbers. "
            "Pass event= to name the one whose share you want."
        )
    chosen = np.array([is_called(label, event) for label in labels])
    if not chosen.any():
        raise unknown(f"value of {outcome.name!r} called", event, labels)
    return 1.0 * chosen[codes]


def _sampling_units(design: pd.DataFrame, strata: str | None, clusters: str | None) -> tuple[Array, Array]:
    """Each row's cluster, and each cluster's stratum. Without clusters, every row is one."""
    n = len(design)
    layers = Domains.crossed([distinct(design[strata])] if strata else [], n)
    cluster = Domains.crossed([layers, distinct(design[clusters])], n).codes if clusters else np.arange(n)
    stratum = np.empty(cluster.max() + 1, dtype=np.int64)
    stratum[cluster] = layers.codes
    if len(lonely := layers.labels[np.bincount(stratum) == 1]):
        unit = f"cluster of {clusters!r}" if clusters else "respondent"
        if not strata:
            raise InputError(f"The survey has a single {unit}, and a standard error needs at least two.")
        raise InputError(
            f"{len(lonely):,} of the {len(layers.labels):,} strata of {strata!r} ({examples(lonely)}) have a single "
            f"{unit}, so their variance cannot be estimated. Merge each with a similar stratum. If you have filtered "
            "the rows, pass all of them, and add the subgroup to by=."
        )
    return cluster, stratum


def _variance(influence: Array, domains: Domains, cluster: Array, stratum: Array) -> Array:
    """Σₕ nₕ/(nₕ − 1) · Σ_c (z_c − z̄ₕ)² for each domain, over the nₕ clusters c of each stratum h.

    z_c is the sum of the influence wᵢ(yᵢ − ȳ)/Σw over the cluster's rows in the domain. The clusters that miss the
    domain have z_c = 0, and add z̄ₕ² each.
    """
    n = np.bincount(stratum)
    z = sparse.coo_array((influence, (domains.codes, cluster)), (len(domains.labels), len(stratum)))
    z.sum_duplicates()
    cells, cell = np.unique(z.row.astype(np.int64) * len(n) + stratum[z.col], return_inverse=True)
    domain, size = cells // len(n), n[cells % len(n)]
    mean = np.bincount(cell, z.data) / size
    squares = np.bincount(cell, (z.data - mean[cell]) ** 2) + (size - np.bincount(cell)) * mean**2
    return np.bincount(domain, size / (size - 1) * squares, len(domains.labels))


def _note_unusable(table: pd.DataFrame, unanimous: Array) -> None:
    unusable, alone = table["se"].isna().to_numpy(), table["rows"].to_numpy() == 1
    causes = {
        "one respondent": alone,
        "a share of 0 or 1" if "logit" in table else "the same answer from all": unanimous & ~alone,
        "one cluster, or clusters that do not differ": unusable & ~unanimous,
    }
    if unusable.any():
        listed = [
            f"{one.sum():,} with {cause} ({examples(table.index[one])})" for cause, one in causes.items() if one.any()
        ]
        warn(
            f"{unusable.sum():,} of the {len(table):,} areas have no usable standard error: {'; '.join(listed)}. "
            "Theirs is NaN, so a model with se= will estimate them from the other areas."
        )
