"""What the cross-products say about the columns: whether they can be told apart, and on what scale."""

from collections.abc import Sequence

import numpy as np

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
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


def term_scales(second_moments: Array, n: int, terms: Sequence[str], group: str) -> tuple[Array, Array]:
    """The mean and spread of what each of a group's effects multiplies. The means are zero without an intercept."""
    mean = np.zeros(len(terms))
    if terms[0] == "Intercept":
        mean[1:] = second_moments[0, 1:]
    about_mean = second_moments - np.outer(mean, mean)
    if terms[0] == "Intercept":
        about_mean[0, 1:] = about_mean[1:, 0] = 0
    # Raw moments keep half the digits of centred ones.
    inverse_gram(n * about_mean, 1e6 * mean, n, terms, f"rows, among the terms that vary by {group!r}")
    return mean, np.sqrt(np.diag(about_mean))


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
