"""What the cross-products say about the columns: whether they can be told apart, and on what scale."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.formulas import Source
from spmlm_pymc.priors.covariance import Blocks
from spmlm_pymc.spec.rows import CrossProducts

# The share of a column's variance that the others must leave unexplained. Rounding takes over below it.
_DISTINCT = 1e-11


def inverse_gram(gram: Array, centre: Array, n: int, names: Sequence[str], among: str = "rows") -> Array:
    """The inverse of the cross-products of n rows' columns taken about `centre`. Collinear columns are an error."""
    lengths = np.sqrt(np.abs(np.diag(gram)))
    if (flat := lengths <= 1e-13 * np.sqrt(n) * np.abs(centre)).any():
        raise InputError(
            f"{flat.sum()} of the {len(names)} columns ({examples(np.asarray(names)[flat].tolist())}) never vary, so "
            "they are collinear with the intercept or zero. Remove them from the formula."
        )
    unit = gram / np.outer(lengths, lengths)
    if len(unit) and np.linalg.eigvalsh(unit)[0] < _DISTINCT:
        kept: list[int] = []
        faults = []
        for j, name in enumerate(names):
            fit = np.linalg.solve(unit[np.ix_(kept, kept)], unit[kept, j])
            if 1 - unit[kept, j] @ fit > _DISTINCT * (1 + fit @ fit):
                kept.append(j)
            else:
                partners = [names[k] for k, weight in zip(kept, fit, strict=True) if abs(weight) > 1e-6]
                faults.append(f"{name!r} is a combination of {examples(partners)}")
        if faults:
            raise InputError(
                f"{len(faults)} of the {len(names)} columns are collinear with others over these {n:,} {among}: "
                f"{'; '.join(faults[:3])}. Remove them from the formula, or centre a column before taking its powers."
            )
    return np.linalg.inv(unit) / np.outer(lengths, lengths)


def constant_of(X: Array) -> Array:
    """The c for which Xc = 1, or zeros if there is none."""
    gram, found = X.T @ X, np.zeros(X.shape[1])
    lengths = np.sqrt(np.diag(gram)).clip(1e-300)
    inverse = np.linalg.pinv(gram / lengths / lengths[:, None], hermitian=True)
    for _ in range(3):  # each pass restores digits that the normal equations lose
        found += inverse @ ((1 - X @ found) @ X / lengths) / lengths
    found = np.where(np.abs(found) * lengths > 1e-7 * np.sqrt(len(X)), found, 0)
    found = np.where(np.abs(found - 1) < 1e-7, 1, found)
    return found * bool(np.abs(X @ found - 1).max() < 1e-9)


class TermScales(NamedTuple):
    """The scales of Z, the P columns that a group's effects multiply."""

    mean: Array  # zeros without an intercept
    spread: Array  # about `mean`
    centring: Array  # T, where Z = CT. C holds the columns less what a change of origin could add to them.
    residual: Array  # the root mean squares of C's columns


def term_scales(
    moments: Array, n: int, terms: Sequence[str], sources: Sequence[Source], blocks: Blocks, group: str
) -> TermScales:
    """From ZᵀZ/n. A column is centred on those of its block that it contains: x on the intercept, x:z on x and z."""
    mean = np.zeros(len(terms))
    if terms[0] == "Intercept":
        mean[1:] = moments[0, 1:] / moments[0, 0]
    uncentre = np.eye(len(terms)) - np.outer(np.eye(1, len(terms)), mean)
    about_mean = uncentre.T @ moments @ uncentre
    # Raw moments keep half the digits of centred ones.
    inverse_gram(n * about_mean, 1e6 * mean, n, terms, f"rows, among the terms that vary by {group!r}")

    change = np.eye(len(terms))  # T⁻¹
    for block in blocks:
        order = sorted(block, key=lambda p: len(sources[p].numbers))
        for i, p in enumerate(order):
            # Without an intercept, the categories' columns take its place.
            levels = sources[p].numbers and sources[block[0]].columns
            parts = [q for q in order[:i] if _contains(sources[p], sources[q]) or (levels and not sources[q].numbers)]
            change[parts, p] = -np.linalg.solve(moments[np.ix_(parts, parts)], moments[parts, p])
    residual = np.sqrt(np.diag(change.T @ moments @ change))
    centring = np.linalg.inv(change)
    centring[np.abs(centring) * residual[:, None] < 1e-9 * residual] = 0  # a column that is centred already
    return TermScales(mean, np.sqrt(np.diag(about_mean)), centring, residual)


def _contains(outer: Source, inner: Source) -> bool:
    return not inner.columns or (bool(outer.numbers) and inner.columns <= outer.columns)


def residual_variance(products: CrossProducts, inverse: Array, groups: dict[str, tuple[slice, int]]) -> float:
    """A first guess at σe²: what least squares leaves, within the groups that explain most.

    `groups` gives each one's columns of Δ and its number of terms.
    """
    k = len(inverse)
    residual = np.append(-inverse @ products.dense[:k, k], [1.0, 0.0])  # as a combination of U's columns
    total, squares = products.dense[k, k], residual @ products.dense @ residual
    if products.n > k and squares < 1e-13 * total:
        raise InputError(
            "The covariates give the outcome exactly, so no variance is left. Remove the one that repeats it."
        )
    guesses = [squares / (products.n - k) if products.n > k else total / products.n]
    for name, (span, n_terms) in groups.items():
        blocks = products.within(span, n_terms)
        length = np.sqrt(np.diag(blocks.sum(axis=0)))
        values, vectors = np.linalg.eigh(blocks / np.outer(length, length))
        seen = values > 1e-12 * values[:, -1:]
        # The residual and the outcome, along each group's own orthonormal directions.
        sums = np.stack([products.mixed[span] @ residual, products.mixed[span, k]]).reshape(2, -1, n_terms) / length
        explained = (np.einsum("cjp,jpq->cjq", sums, vectors)[:, seen] ** 2 / values[seen]).sum(axis=1)
        if (df := products.n - seen.sum()) <= 0:
            continue
        if abs(total - explained[1]) < 1e-12 * total:
            raise InputError(
                f"The outcome does not vary within any {name!r}, so no variance is left for the rows. "
                f"Keep one row for each {name!r}."
            )
        if df > 10:
            guesses.append(max(squares - explained[0], 1e-10 * total) / df)
    return min(guesses)
