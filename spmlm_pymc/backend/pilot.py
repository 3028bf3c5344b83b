"""A rough least-squares fit, which tells the whitening transforms the scale of the posterior."""

import numpy as np
from scipy import linalg

from spmlm_pymc._types import Array
from spmlm_pymc.backend.modes import Modes
from spmlm_pymc.backend.whitening import Affine, ByInformation, InModes, level_sets
from spmlm_pymc.spec import CrossProducts, Group, ModelSpec


class Pilot:
    """Given θ and ρ, β is close to normal around `base + ρ·lag_slope − Σ response(g)·θ`."""

    def __init__(self, spec: ModelSpec) -> None:
        self.spec, k = spec, len(spec.coefficients)
        self.products, centre, constant = spec.weighted_products, spec.products.centre, spec.encoder.constant
        if spec.family.discrete:
            _, weights = spec.family.linearise(spec.family.filled(spec.rows.y), spec.rows.offset, spec.rows.trials)
            self.products = CrossProducts.of(spec.rows, spec.sizes, centre, weights)

        # The algebra is done for the centred columns, and `uncentre` takes it back to β as written.
        uncentre = np.eye(k) - np.outer(constant, centre[:k])
        prior = spec.beta.whitener @ spec.beta.matrix @ uncentre
        factor = np.linalg.cholesky(self.products.dense[:k, :k] / spec.noise + prior.T @ prior)
        self._whiten = linalg.solve_triangular(factor, np.eye(k), lower=True)
        scale = uncentre @ self._whiten.T
        inverse, some = factor.T @ (np.eye(k) + np.outer(constant, centre[:k])), spec.reported
        # `inverse` is upper triangular, so its first row gives the intercept given the slopes, and the rest the slopes.
        self.intercept_sd, self.intercept_response = 1 / inverse[0, 0], -inverse[0, 1:] / inverse[0, 0]
        self._fit = scale @ self._whiten / spec.noise

        self.base = constant * spec.level
        if not spec.family.discrete:
            self.base += self._fit @ self.products.dense[:k, k]
        self.transform = Affine(self.base[some], scale[some, some], inverse[some, some])
        self.lag_slope = -constant * centre[-1] - self._fit @ self.products.dense[:k, k + 1]

    def response(self, group: Group) -> Array:
        """(K, J·P): what β gives up for each element of θ."""
        return self._fit @ self.products.mixed[group.span, :-2].T

    def effect_transform(self, group: Group) -> ByInformation:
        modes = Modes.of(group.structure)
        structure, n_terms, noise = modes or group.structure, len(group.terms), self.spec.noise
        blocks = self.products.within(group.span, n_terms) / noise
        crossed = self.products.mixed[group.span, :-2].reshape(len(blocks), n_terms, -1) @ self._whiten.T / noise
        sets, free = level_sets(structure)
        levels = np.zeros((len(free), n_terms, n_terms))
        for one in np.flatnonzero(free):
            moved = 1.0 * (sets == one) if structure.loading is None else structure.loading @ (1.0 * (sets == one))
            taken = np.tensordot(moved, crossed, 1)
            values, vectors = np.linalg.eigh(np.tensordot(moved**2, blocks, 1) - taken @ taken.T)
            levels[one] = vectors * np.maximum(values, 0) @ vectors.T
        if structure.loading is not None:
            blocks = (structure.loading.power(2).T @ blocks.reshape(len(blocks), -1)).reshape(-1, n_terms, n_terms)
        return InModes(modes, blocks, levels) if modes else ByInformation(structure, blocks, levels)

    def covariate_transform(self, group: Group) -> Affine:
        z = group.structure.design.to_numpy(float)
        z = (z - z.mean(axis=0)) * group.spread[0] / (self.spec.scale / 2)
        factor = np.linalg.cholesky(z.T @ z + group.gamma.whitener.T @ group.gamma.whitener)
        return Affine(np.zeros(len(factor)), np.linalg.inv(factor).T, factor.T)
