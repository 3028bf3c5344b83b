"""The Gaussian block: given the hyperparameters h, x = (u, γ, β) is normal with one sparse precision matrix.

With v = (x, −1), twice the negative log of the prior times a Gaussian likelihood is a quadratic form vᵀ[[Q, b], [bᵀ,
c]]v less the log-determinants. With the rows' design F = [ΔL, 0, X] and the response r = y − ρWy − offset,

    Q = blockdiag(K(λ) ⊗ Γ for each group, the priors' precision of γ and β) + FᵀF/σe²,
    b = that precision times the priors' means + Fᵀr/σe².

The bordered matrix is a weighted sum of fixed sparse matrices, whose weights are functions of h. So one factorisation
gives log|Q|, c − bᵀQ⁻¹b and a draw of x.
"""

from collections.abc import Iterator
from itertools import product

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.linalg import BatchedCholesky, Entries
from spmlm_pymc.samplers.hyperparameters import Hyper
from spmlm_pymc.spec import CrossProducts, Group, ModelSpec


class Layout:
    """Where each variable lies in x. β is there for the centred columns, and the response follows at `size`."""

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        lengths = {group.latent: group.structure.size * len(group.terms) for group in spec.groups}
        self.n_latent = sum(lengths.values())
        lengths |= {group.variable("gamma"): group.structure.design.shape[1] for group in spec.groups}
        lengths["beta"] = len(spec.coefficients)
        stops = np.cumsum(list(lengths.values())).tolist()
        self.spans = {name: slice(stop - n, stop) for (name, n), stop in zip(lengths.items(), stops, strict=True)}
        self.size = stops[-1]
        # The places of the columns [X, y, Wy], and their centres. That of y is a level of η, under any link.
        self.dense = np.arange(self.spans["beta"].start, self.size + 2)
        self.centre = spec.products.centre.copy()
        self.centre[-2] = spec.level * spec.encoder.has_intercept

    def unpack(self, x: Array, hyper: Hyper) -> dict[str, Array]:
        """The posterior's variables, from a batch of x and its hyperparameters.

        x holds the intercept b of centred columns. As written it is b + ȳ − ρ·mean(Wy) − x̄ᵀβ.
        """
        spec, centre = self.spec, self.centre
        found = {**hyper.values, **{name: x[:, span] for name, span in self.spans.items()}}
        beta = found["beta"].copy()
        beta[:, 0] += centre[-2] - hyper.shift * centre[-1] - beta @ centre[:-2]
        found["beta"] = beta[:, spec.reported]
        if spec.cutpoints:
            found["cutpoints"] = found["cutpoints"] - beta[:, :1]
        for group in spec.groups:
            latent = found[group.latent] = found[group.latent].reshape(len(x), -1, len(group.terms))
            if (loading := group.structure.loading) is not None:
                found[group.variable("theta")] = _from_parts(loading, latent)
        return {name: found[name] for name in spec.variables}

    def of_rows(self) -> Entries:
        """A Gaussian outcome's sum of squares. Matrix 3i + j has the weight (−ρₑ)ⁱ(−ρ)ʲ/σe²."""
        parts = map(self._of_products, self.spec.squares)
        return Entries.join([part._replace(term=part.term + 3 * i) for i, part in enumerate(parts)])

    def _of_products(self, products: CrossProducts) -> Entries:
        loading = self.spec.loading
        effects = sparse.tril(loading.T @ products.effects @ loading, format="coo")
        mixed = sparse.coo_array(loading.T @ products.mixed)
        return self.fold(
            np.concatenate([effects.row, self.dense[mixed.col]]),
            np.concatenate([effects.col, mixed.row]),
            np.concatenate([effects.data, mixed.data]),
            products.dense,
        )

    def fold(self, rows: Array, columns: Array, values: Array, corner: Array) -> Entries:
        """From lower-triangular entries over [x, y, Wy] to those over [x, r], where r = y − ρWy.

        The last row of the bordered matrix holds Fᵀr = Fᵀy − ρFᵀWy and rᵀr = yᵀy − 2ρyᵀWy + ρ²‖Wy‖². So an entry's
        `term` is its power of −ρ, and the entry for yᵀWy counts twice. `corner` adds a dense matrix over [X, y, Wy].
        """
        i, j = np.tril_indices(len(corner))
        rows, columns = np.append(rows, self.dense[i]), np.append(columns, self.dense[j])
        values = np.append(values, corner[i, j]) * (1 + ((rows > self.size) & (columns == self.size)))
        power = (rows > self.size) * 1 + (columns > self.size)
        entries = np.minimum(rows, self.size), np.minimum(columns, self.size), values, power
        return Entries(*(part[values != 0] for part in entries))


class Block:
    """Draws x, and integrates it out, for a batch of hyperparameters.

    `data` holds the matrices of the likelihood, whose weights the caller gives.
    """

    def __init__(self, layout: Layout, data: Entries) -> None:
        self.layout, self.spec = layout, layout.spec
        parts, first = [self._coefficient_priors()], 3
        for group in self.spec.groups:
            for part in self._effect_priors(group):
                parts.append(part._replace(term=part.term + first))
                first += len(group.structure.matrices)
        parts.append(data._replace(term=data.term + first))

        constraints = [sparse.csr_array((0, layout.size))]
        for group in self.spec.groups:
            own = group.structure.constraints.tocoo()
            for place in self._places(group).T:
                kept = place[own.col] >= 0
                entries = own.data[kept], (own.row[kept], place[own.col[kept]])
                constraints.append(sparse.csr_array(entries, (own.shape[0], layout.size)))
        self.constraints = sparse.vstack(constraints, format="csr")  # Cx = 0
        self.cholesky = BatchedCholesky(
            Entries.join(parts), layout.size, n_dense=layout.size - layout.n_latent, constraints=self.constraints
        )

    def weights(self, hyper: Hyper, data_weights: Array) -> Array:
        """(batch, matrices): 1, −ρ and ρ² for β's prior, then kₘ(λ)·Γ[p, q] for each group, and then the data's."""
        weights = [powers(hyper.shift, hyper.size)]
        for group in self.spec.groups:
            of_matrices = group.structure.weights(group.dependence_in(hyper.values))
            weights += [of_matrices * hyper.precisions[group.name][p][q][:, None] for p, q in _term_pairs(group)]
        return np.hstack([*weights, data_weights])

    def solve(self, hyper: Hyper, data_weights: Array, rng: np.random.Generator | None) -> tuple[Array, Array]:
        """log ∫ p(x | h) exp(−½ the data's quadratic form) dx less `log_constant`, and a draw of x.

        That is ½ (Σ log|K ⊗ Γ| − log|Q| − (c − bᵀQ⁻¹b)).
        """
        solution = self.cholesky.solve(self.weights(hyper, data_weights), rng)
        # Far out, as where σe² is 1e-20, rounding could make up any density. Erring low keeps the chains from there.
        twice = -solution.logdet - solution.residual - 4 * solution.rounding
        return twice / 2 + self.log_normaliser(hyper), solution.x

    def log_normaliser(self, hyper: Hyper) -> Array | float:
        """½ log|K ⊗ Γ| = ½ (P·log|K| + rank·log|Γ|), summed over the groups."""
        twice: Array | float = 0.0
        for group in self.spec.groups:
            twice += group.structure.rank * hyper.logdets[group.name]
            twice += len(group.terms) * group.structure.logdet(group.dependence_in(hyper.values))
        return twice / 2

    @property
    def log_constant(self) -> float:
        """What `solve` leaves out of the priors of β and γ. Their powers of 2π cancel with the integral's."""
        beta, gammas = self.spec.beta, [group.gamma for group in self.spec.groups]
        of_gammas = sum(np.log(one.sd).sum() + np.sum((one.mean / one.sd) ** 2) / 2 for one in gammas)
        return np.linalg.slogdet(beta.matrix)[1] - np.log(beta.sd).sum() - of_gammas

    def _coefficient_priors(self) -> Entries:
        # The prior of β is a few more rows of data. They read the intercept as written, so they undo the centring.
        prior, centre = self.spec.beta, self.layout.centre
        columns = np.column_stack([prior.matrix, prior.mean, prior.lag_slope]) - np.outer(prior.matrix[:, 0], centre)
        columns /= prior.sd[:, None]
        places, precisions, means = [np.arange(0)], [np.zeros(0)], [np.zeros(0)]
        for group in self.spec.groups:
            places.append(np.r_[self.layout.spans[group.variable("gamma")]])
            precisions.append(group.gamma.sd**-2)
            means.append(group.gamma.mean)
        place, precision, mean = np.concatenate(places), np.concatenate(precisions), np.concatenate(means)
        rows = np.append(place, np.full(len(place), self.layout.size))
        return self.layout.fold(rows, np.tile(place, 2), np.append(precision, precision * mean), columns.T @ columns)

    def _places(self, group: Group) -> Array:
        """(size + q, P): where each term of the group's (u, γ) lies in x, or −1."""
        size, spans = group.structure.size, self.layout.spans
        place = np.full((size + group.structure.design.shape[1], len(group.terms)), -1)
        place[:size] = np.r_[spans[group.latent]].reshape(size, -1)
        place[size:, 0] = np.r_[spans[group.variable("gamma")]]  # covariates explain the first term
        return place

    def _effect_priors(self, group: Group) -> Iterator[Entries]:
        """The entries of K ⊗ Γ that go with each entry of Γ."""
        (rows, columns, values, term), place = group.structure.entries, self._places(group)
        for p, q in _term_pairs(group):
            mirrored = (rows != columns) & (p != q)
            both = Entries.join(
                [
                    Entries(place[rows, p], place[columns, q], values, term),
                    Entries(place[rows[mirrored], q], place[columns[mirrored], p], values[mirrored], term[mirrored]),
                ]
            )
            yield Entries(*(part[(both.rows >= 0) & (both.columns >= 0)] for part in both))


def powers(rho: Array | float, n: int) -> Array:
    """(n, 3): 1, −ρ and ρ²."""
    return np.vander(np.zeros(n) - rho, 3, increasing=True)


def _from_parts(loading: sparse.sparray, parts: Array) -> Array:
    """θ from (batch, size, terms) parts. A sparse product copies its operand, so it takes a few draws at a time."""
    theta = np.empty((len(parts), loading.shape[0], parts.shape[2]))
    step = max(1, 2**20 // parts.shape[1])
    for start, term in product(range(0, len(parts), step), range(parts.shape[2])):
        theta[start : start + step, :, term] = parts[start : start + step, :, term] @ loading.T
    return theta


def _term_pairs(group: Group) -> list[tuple[int, int]]:
    return [(p, p) for p in range(len(group.terms))] + group.covariance.pairs
