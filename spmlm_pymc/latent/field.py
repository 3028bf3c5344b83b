"""The layout of x = (u, γ, β), its prior precision P(h), its constraints, and the design F that takes it to the rows.

With v = (x, −1) and the prior mean μ, twice the negative log prior is vᵀ[[P, Pμ], [μᵀP, μᵀPμ]]v − log|P|, where

    P = blockdiag(K(h) ⊗ Γ for each group, the precision of γ and β).

This bordered matrix is a weighted sum of fixed sparse matrices, `prior`, whose `weights` are functions of h.
"""

from collections.abc import Iterator, Mapping
from functools import cached_property
from itertools import combinations_with_replacement, product

import numpy as np
from scipy import linalg, sparse

from spmlm_pymc._types import Array
from spmlm_pymc.latent.hyper import Hyper
from spmlm_pymc.linalg import Entries
from spmlm_pymc.linalg.cholesky import in_lanes, with_borders
from spmlm_pymc.linalg.lanes import WIDTH
from spmlm_pymc.spec import MISSING, Group, ModelSpec, Rows


class LatentField:
    """x holds each group's u, then each group's γ, and then β for the centred columns. The border lies at `size`.

    Any missing outcomes of linked rows follow u, as distances from their first guesses, under a flat prior. The first
    `n_latent` elements, which are u and these, each meet few others.
    """

    def __init__(self, spec: ModelSpec) -> None:
        self.spec = spec
        lengths = {group.latent: group.structure.size * len(group.terms) for group in spec.groups}
        if len(spec.dependence.missing):
            lengths[MISSING] = len(spec.dependence.missing)
        self.n_latent = sum(lengths.values())
        lengths |= {group.variable("gamma"): len(group.gamma.sd) for group in spec.groups}
        lengths["beta"] = len(spec.coefficients)
        stops = np.cumsum(list(lengths.values())).tolist()
        self.spans = {name: slice(stop - n, stop) for (name, n), stop in zip(lengths.items(), stops, strict=True)}
        self.size = stops[-1]
        # The places of the columns [X, y, Wy], and their centres. That of y is a level of η, under any link.
        self.dense = np.arange(self.spans["beta"].start, self.size + 2)
        self.centre = spec.products.centre.copy()
        self.centre[-2] = spec.level * spec.encoder.constant.any()

    # Between x and the posterior. With Xc = 1, β as written is b + c·(ȳ − ρ·mean(Wy) − x̄ᵀb) for the b in x.

    def unpack(self, x: Array, hyper: Hyper, dense: Array | None = None) -> dict[str, Array]:
        """The posterior's variables, from a batch of x and its hyperparameters.

        If x is in single precision, `dense` holds its γ and β in double, and only the effects' parts stay in single.
        """
        spec, first = self.spec, self.n_latent
        found, dense = dict(hyper.values), x[:, first:] if dense is None else dense
        for name, span in self.spans.items():
            found[name] = x[:, span] if span.start < first else dense[:, span.start - first : span.stop - first]
        beta = found["beta"] + self._levels(found["beta"], hyper.values)
        found["beta"] = beta[:, spec.reported]
        if MISSING in found:
            found[MISSING] = found[MISSING] + spec.linked.y[spec.dependence.missing]
        if spec.cutpoints:
            found["cutpoints"] = found["cutpoints"] - beta[:, :1]
        for group in spec.groups:
            latent = found[group.latent] = found[group.latent].reshape(len(x), -1, len(group.terms))
            if (loading := group.structure.loading) is not None:
                found[group.variable("theta")] = _from_parts(loading, latent)
            else:
                found[group.latent] = latent.astype(float, copy=False)
        return {name: found[name] for name in spec.variables}

    def centred(self, beta: Array, values: Mapping[str, Array]) -> Array:
        """The part of x that holds β, from (batch, K) coefficients as written."""
        return beta - self._levels(beta, values)

    def _levels(self, beta: Array, values: Mapping[str, Array]) -> Array:
        level = self.centre[-2] - values.get("rho", 0.0) * self.centre[-1] - beta @ self.centre[:-2]
        return np.outer(level, self.spec.encoder.constant)

    # The prior

    @cached_property
    def prior(self) -> Entries:
        """The lower triangles of the fixed matrices: those of γ and β, and then each group's."""
        parts, first = [self._coefficient_prior()], len(self._shift_pairs)
        for group in self.spec.groups:
            for part in self._effect_priors(group):
                parts.append(part._replace(term=part.term + first))
                first += group.structure.n_weights
        return Entries.join(parts)

    @property
    def n_weights(self) -> int:
        of_groups = (group.structure.n_weights * len(_term_pairs(group)) for group in self.spec.groups)
        return len(self._shift_pairs) + sum(of_groups)

    def weights(self, hyper: Hyper) -> Array:
        """(batch, n_weights): the products of the shifts of β's mean, then kₘ(h)·Γ[p, q] for each group."""
        weights = [self._shift_weights(hyper)]
        for group in self.spec.groups:
            of_matrices = group.structure.weights(group.parameters_in(hyper.values))
            weights += [of_matrices * hyper.precisions[group.name][p][q][:, None] for p, q in _term_pairs(group)]
        return np.hstack(weights)

    def weights_in_lanes(self, hyper: Hyper, more: Array) -> Array:
        """As (blocks, weights, 8), made in place: the constraints' weight of 1, `weights`, and (batch, k) `more`."""
        first, last = in_lanes(with_borders(self._shift_weights(hyper))), in_lanes(more)
        found, start = np.zeros((len(first), 1 + self.n_weights + more.shape[1], WIDTH)), first.shape[1]
        found[:, :start], found[:, 1 + self.n_weights :] = first, last
        for group in self.spec.groups:
            for p, q in _term_pairs(group):
                own, start = found[:, start : start + group.structure.n_weights], start + group.structure.n_weights
                group.structure.add_weights(group.parameters_in(hyper.values), hyper.precisions[group.name][p][q], own)
        return found

    def _shift_weights(self, hyper: Hyper) -> Array:
        shifts = [np.ones(hyper.size)]
        shifts += [np.reshape(hyper.values[name], (hyper.size, -1)).mean(axis=1) for name in self._means[0]]
        return np.column_stack([shifts[i] * shifts[j] for i, j in self._shift_pairs])

    def logdet(self, hyper: Hyper) -> Array | float:
        """The part of log|P| that depends on h: log|K ⊗ Γ| = P·log|K| + rank·log|Γ|, summed over the groups."""
        total: Array | float = 0.0
        for group in self.spec.groups:
            total += group.structure.rank * hyper.logdets[group.name]
            total += len(group.terms) * group.structure.logdet(group.parameters_in(hyper.values))
        return total

    @property
    def log_constant(self) -> float:
        """Half of the rest of log|P|, which comes from γ and β."""
        return self.spec.beta.log_scale + sum(group.gamma.log_scale for group in self.spec.groups)

    @cached_property
    def constraints(self) -> sparse.csr_array:
        """C, where Cx = 0."""
        found = [sparse.csr_array((0, self.size))]
        for group in self.spec.groups:
            own = group.structure.constraints.tocoo()
            for place in self._places(group).T:
                kept = place[own.col] >= 0
                entries = own.data[kept], (own.row[kept], place[own.col[kept]])
                found.append(sparse.csr_array(entries, (own.shape[0], self.size)))
        return sparse.vstack(found, format="csr")

    @cached_property
    def _means(self) -> tuple[list[str], Array]:
        """The hyperparameters that shift the prior mean of the centred β, and its (K, 1 + shifts) coefficients."""
        prior = self.spec.beta
        of_level, shifts = prior.matrix @ self.spec.encoder.constant, dict(prior.shifts)
        if self.centre[-1]:
            shifts["rho"] = shifts.get("rho", 0.0) + of_level * self.centre[-1]
        return list(shifts), np.column_stack([prior.mean - of_level * self.centre[-2], *shifts.values()])

    @cached_property
    def _shift_pairs(self) -> list[tuple[int, int]]:
        return list(combinations_with_replacement(range(self._means[1].shape[1]), 2))

    def _coefficient_prior(self) -> Entries:
        """The priors of γ and β act as a few more rows of data: ‖R·(γ, β) − Σᵢ sᵢtᵢ‖², for the shifts s = (1, ...)."""
        beta, means, gammas = self.spec.beta, self._means[1], [group.gamma for group in self.spec.groups]
        centred = beta.matrix - np.outer(beta.matrix @ self.spec.encoder.constant, self.centre[:-2])
        root = linalg.block_diag(*(one.whitener @ one.matrix for one in gammas), beta.whitener @ centred)
        first = np.eye(1, means.shape[1])[0]
        targets = np.vstack([*(np.outer(one.whitener @ one.mean, first) for one in gammas), beta.whitener @ means])

        inside, border, corner = np.tril(root.T @ root), root.T @ targets, targets.T @ targets
        (row, column), (place, shift) = np.nonzero(inside), np.nonzero(border)  # the pair (0, i) is the i-th
        i, j = np.transpose(self._shift_pairs)
        last, start = np.full(len(i), self.size), self.n_latent
        return Entries.join(
            [
                Entries(start + row, start + column, inside[row, column], 0 * row),
                Entries(np.full(len(place), self.size), start + place, border[place, shift], shift),
                Entries(last, last, corner[i, j] * (1 + (i != j)), np.arange(len(i))),
            ]
        )

    def _places(self, group: Group) -> Array:
        """(size + q, P): where each term of the group's (u, γ) lies in x, or −1."""
        size = group.structure.size
        place = np.full((size + len(group.gamma.sd), len(group.terms)), -1)
        place[:size] = np.r_[self.spans[group.latent]].reshape(size, -1)
        place[size:, 0] = np.r_[self.spans[group.variable("gamma")]]  # covariates explain the first term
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

    # The rows

    def effects(self, rows: Rows) -> sparse.csr_array:
        """F's first `n_latent` columns. The whole is F = [effects, 0, X − x̄]."""
        effects = sparse.csr_array(rows.indicators(self.spec.sizes) @ self.spec.loading)
        effects.resize((len(rows), self.n_latent))
        return effects

    def design(self, effects: sparse.csr_array, dense: Array) -> sparse.csr_array:
        """F, from its columns for u and those from β on."""
        gap = sparse.csr_array((len(dense), self.spans["beta"].start - self.n_latent))
        return sparse.hstack([effects, gap, sparse.csr_array(dense)], format="csr")


def _from_parts(loading: sparse.sparray, parts: Array) -> Array:
    """θ from (batch, size, terms) parts. A sparse product copies its operand, so it takes a few draws at a time."""
    theta = np.empty((len(parts), loading.shape[0], parts.shape[2]))
    step = max(1, 2**20 // parts.shape[1])
    for start, term in product(range(0, len(parts), step), range(parts.shape[2])):
        theta[start : start + step, :, term] = parts[start : start + step, :, term] @ loading.T
    return theta


def _term_pairs(group: Group) -> list[tuple[int, int]]:
    return [(p, p) for p in range(len(group.terms))] + group.covariance.pairs
