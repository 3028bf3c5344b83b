"""Leaving out all the rows of one area, or of one value of any group, at a time."""

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.criteria.loo.folds import score_folds
from spmlm_pymc.analysis.criteria.loo.outcomes import Outcome
from spmlm_pymc.analysis.linear import over_chunks
from spmlm_pymc.spec import ModelSpec


def labels_of(spec: ModelSpec, name: object) -> pd.Series | None:
    """Each row's value of a group, or of another column that the model reads, as a categorical."""
    if not isinstance(name, str):
        raise InputError(f'leave_out takes the name of a group, as in leave_out="area", not {name!r}.')
    if name in spec.sizes and spec.group(name) not in spec.curves:
        ids = pd.Index(spec.group(name).ids.tolist(), tupleize_cols=False)
        values = pd.Categorical.from_codes(spec.rows.projectors[name].codes, ids)
    elif name in spec.table and spec.table[name].notna().all():
        values = pd.Categorical(spec.table[name])
    else:
        return None
    return pd.Series(values.remove_unused_categories(), name=name)


def find_labels(specs: list[ModelSpec], name: object) -> list[pd.Series | None]:
    """Each model's labels of that name, or None. Where nothing has that name, "area" stands for the model's map."""
    found = [labels_of(spec, name) for spec in specs]
    groups = [group for spec in specs for group in spec.groups if group not in spec.curves]
    if all(one is None for one in found):
        mapped = {one.name for spec in specs if (one := spec.map())}
        mapped = mapped or {group.name for spec in specs for group in spec.labelled_groups}
        if name == "area" and len(mapped) == 1:
            return find_labels(specs, mapped.pop())
        names = examples(dict.fromkeys(group.name for group in groups))
        remedy = f"Choose among {names}." if groups else "Add a model with a term such as (1 | area)."
        raise InputError(f"leave_out takes the name of a group, and there is none called {name!r}. {remedy}")
    if any(one is not None and len(one.cat.categories) < 2 for one in found):
        raise InputError(f"All rows have the same {name!r}, so none would be left to predict them from.")
    return found


def folds_of(codes: Array) -> list[Array]:
    """The rows of each code from 0."""
    return np.split(np.argsort(codes, kind="stable"), np.cumsum(np.bincount(codes))[:-1])


def score_groups(outcome: Outcome, codes: Array, *, integrate: bool, keep: Array | None = None) -> pd.DataFrame:
    """A row for each code. `keep` receives the (S, codes) densities."""
    folds = folds_of(codes)

    def score(chunk: slice) -> Array:
        density, fitted, (elpd, k, log_cpo) = score_folds(outcome, folds[chunk], integrate=integrate)
        if keep is not None:
            keep[:, chunk] = density.T
        return np.column_stack([elpd, fitted - elpd, k, log_cpo])

    parts = np.vstack(list(over_chunks(score, len(folds), 4 * len(outcome.parameters))))
    table = pd.DataFrame(parts, columns=["elpd_loo", "p_loo", "pareto_k", "log_cpo"])
    return table.assign(rows=np.bincount(codes), refitted=False)
