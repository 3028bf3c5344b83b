"""The Gaussian block: given the hyperparameters h, the latent field x is normal with one sparse precision matrix.

With v = (x, −1), twice the negative log of the prior times a Gaussian likelihood is a quadratic form
vᵀ[[Q, b], [bᵀ, c]]v less the log-determinants. With the rows' design F and the response r = y − ρWy − offset,

    Q = P + FᵀF/σe²,    b = Pμ + Fᵀr/σe².

The bordered matrix is a weighted sum of fixed sparse matrices, whose weights are functions of h. So one factorisation
gives log|Q|, c − bᵀQ⁻¹b and a draw of x.
"""

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.latent import Hyper, LatentField
from spmlm_pymc.linalg import BatchedCholesky, Entries


class Block:
    """Draws x, and integrates it out, for a batch of hyperparameters.

    `data` holds the matrices of the likelihood, whose weights the caller gives.
    """

    def __init__(self, field: LatentField, data: Entries) -> None:
        self.field, self.spec, self.constraints = field, field.spec, field.constraints
        entries = Entries.join([field.prior, data._replace(term=data.term + field.n_weights)])
        self.cholesky = BatchedCholesky(
            entries, field.size, n_dense=field.size - field.n_latent, constraints=self.constraints
        )

    def weights(self, hyper: Hyper, data_weights: Array) -> Array:
        """(batch, matrices): the prior's weights, and then the data's."""
        return np.hstack([self.field.weights(hyper), data_weights])

    def solve(self, hyper: Hyper, data_weights: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """log ∫ p(x | h) exp(−½ the data's quadratic form) dx less `log_constant`, and a draw of x.

        That is ½ (Σ log|K ⊗ Γ| − log|Q| − (c − bᵀQ⁻¹b)).
        """
        solution = self.cholesky.solve(self.weights(hyper, data_weights), rng)
        # Far out, as where σe² is 1e-20, rounding could make up any density. Erring low keeps the chains from there.
        twice = -solution.logdet - solution.residual - 4 * solution.rounding
        return twice / 2 + self.log_normaliser(hyper), solution.x

    def log_normaliser(self, hyper: Hyper) -> Array | float:
        return self.field.logdet(hyper) / 2

    @property
    def log_constant(self) -> float:
        """What `solve` leaves out of the priors of β and γ. Their powers of 2π cancel with the integral's."""
        return self.field.log_constant
