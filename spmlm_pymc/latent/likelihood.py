"""The likelihood of a Gaussian outcome, as a quadratic form in the latent field.

With v = (x, −1), the innovations are ε = −B[F, r]v, where r = y − ρWy − offset. So twice the negative log-likelihood is
vᵀ[F, r]ᵀBᵀΩB[F, r]v, less log|Ω| and twice the log-Jacobian. Ω holds the rows' precisions.
A missing outcome is an element of x, whose column of F is that of −(I − ρW).
"""

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.latent.field import LatentField
from spmlm_pymc.latent.gram import Gram
from spmlm_pymc.latent.hyper import Hyper
from spmlm_pymc.latent.precisions import Precisions
from spmlm_pymc.linalg import Entries, Polynomial
from spmlm_pymc.spec import MISSING, SPREAD, CrossProducts
from spmlm_pymc.spec.spread import spread_classes


class GaussianLikelihood:
    """The bordered matrix is the sum of the fixed matrices in `entries`, each times its weight."""

    def __init__(self, field: LatentField) -> None:
        self.spec = spec = field.spec
        self._gram = None
        if spec.dependence.error or len(spec.dependence.missing) or spec.encoder.spread:
            kinds, classes = spread_classes(spec.linked.Z)
            self._gram, self._totals = _of_rows(field, classes), spec.linked.Z.sum(axis=0)
            self._precisions = Precisions(kinds)
        self.entries = self._gram.entries if self._gram else _of_products(field, spec.weighted_products)

    def weights(self, hyper: Hyper) -> Array:
        """(batch, matrices)"""
        rho, rho_e = self.spec.dependence.rhos(hyper.values, np.zeros(hyper.size))
        if self._gram and SPREAD in hyper.values:
            weights = np.empty((hyper.size, self._gram.n_weights))
            for some, left, right in self._precisions.parts(hyper.values[SPREAD]):
                weights[some] = self._gram.weights(rho[some], rho_e[some], left, right)
            return weights
        precision = 1 / np.reshape(hyper.values.get("sigma2_e", 1.0), -1)
        if self._gram:
            return self._gram.weights(rho, rho_e, precision)
        return np.vander(-rho, 3, increasing=True) * precision[:, None]

    def log_normaliser(self, hyper: Hyper) -> Array:
        """The part of the log-likelihood that depends on the hyperparameters, but not on x."""
        dependence = self.spec.dependence
        jacobian = dependence.log_jacobian(*dependence.rhos(hyper.values, 0.0))
        if SPREAD in hyper.values:
            return jacobian - hyper.values[SPREAD] @ self._totals
        return jacobian - dependence.size / 2 * np.log(hyper.values.get("sigma2_e", 1.0))

    @property
    def log_constant(self) -> float:
        """The rest of the log-likelihood: the powers of 2π that no integral cancels, and any known precisions."""
        return np.log(self.spec.rows.trials / (2 * np.pi)).sum() / 2


def _of_rows(field: LatentField, classes: Array | None) -> Gram:
    rows, dependence = field.spec.linked, field.spec.dependence
    columns, missing = rows.dense() - field.centre, dependence.missing
    full, thin = {(0, 0): columns[:, :-1]}, Polynomial({(0, 0): field.effects(rows)})
    if dependence.lag:
        full[1, 0] = np.column_stack([np.zeros_like(rows.X), -columns[:, -1]])
    if len(missing):
        picks = -np.ones(len(missing)), (missing, np.r_[field.spans[MISSING]])
        thin += dependence.A @ sparse.csr_array(picks, (len(rows), field.n_latent))
    places = np.append(np.arange(field.n_latent), field.dense[:-1])
    return Gram(dependence.B @ thin, dependence.B @ Polynomial(full), places, classes)


def _of_products(field: LatentField, products: CrossProducts) -> Entries:
    """From cross-products over [x, y, Wy] to entries over [x, r], which needs no rows.

    The last row of the bordered matrix holds Fᵀr = Fᵀy − ρFᵀWy and rᵀr = yᵀy − 2ρyᵀWy + ρ²‖Wy‖². So an entry's `term`
    is its power of −ρ, and the entry for yᵀWy counts twice.
    """
    loading, size, (i, j) = field.spec.loading, field.size, np.tril_indices(len(products.dense))
    effects = sparse.tril(loading.T @ products.effects @ loading, format="coo")
    mixed = sparse.coo_array(loading.T @ products.mixed)
    rows = np.concatenate([effects.row, field.dense[mixed.col], field.dense[i]])
    columns = np.concatenate([effects.col, mixed.row, field.dense[j]])
    values = np.concatenate([effects.data, mixed.data, products.dense[i, j]])
    values *= 1 + ((rows > size) & (columns == size))
    power = (rows > size) * 1 + (columns > size)
    entries = np.minimum(rows, size), np.minimum(columns, size), values, power
    return Entries(*(part[values != 0] for part in entries))
