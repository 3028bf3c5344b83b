"""A Matérn field over points."""

from dataclasses import dataclass, replace
from functools import cached_property, partial
from types import ModuleType
from typing import Self

import numpy as np
from scipy.spatial import KDTree

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.geography.ordering import max_min_order, nearest_earlier
from spmlm_pymc.linalg import Entries
from spmlm_pymc.linalg.lanes import WIDTH
from spmlm_pymc.mappers import Sites, SiteSet
from spmlm_pymc.priors import LogNormal, Parameter
from spmlm_pymc.priors.complexity import PCRange
from spmlm_pymc.structures.base import Structure, Values
from spmlm_pymc.structures.vecchia import Conditionals

_NEIGHBOURS = 10  # of a site
_SPREAD, _CLOSEST = 16, 10  # the neighbours of a new point: those at its own scale, and the nearest sites
_AT_ONCE = 4096  # new points


@dataclass(frozen=True, eq=False, repr=False)
class Matern(Structure):
    """Effects at sites, with the correlation κd·K₁(κd) at the distance d, where κ = √8/range.

    Each site is conditioned on its ten nearest earlier sites in max-min order (Vecchia 1988; Guinness 2018). So
    K = (I − B)ᵀD⁻¹(I − B) is sparse, and log|K| = −Σ log D. Each entry of K has a weight of its own.
    """

    _sites: SiteSet | None = None

    @property
    def sites(self) -> SiteSet:
        assert self._sites is not None
        return self._sites

    @property
    def n_effects(self) -> int:
        return len(self.sites.points)

    @property
    def parameters(self) -> tuple[Parameter]:
        """By default the range lies between the sites' spacing and twice their extent, with the probability 0.95."""
        spacing = float(np.clip(np.median(self.sites.gaps[1:]), 1e-3, 0.1))
        default = LogNormal.between(spacing * self.sites.extent, 2 * self.sites.extent)
        return (Parameter("range", default.support, default, from_pc=partial(PCRange, typical=default.median)),)

    def with_mapper(self, mapper: Sites) -> Self:
        return replace(self, _sites=mapper.sites)

    @cached_property
    def _conditionals(self) -> Conditionals:
        points, order = self.sites.points, self.sites.order
        earlier = nearest_earlier(points[order], np.argsort(order), min(_NEIGHBOURS, len(order) - 1))
        members = np.column_stack([np.where(earlier < 0, -1, order[earlier]), np.arange(len(order))])
        return Conditionals(points, members, self.sites.gaps[-1])

    @cached_property
    def entries(self) -> Entries:
        rows, columns = self._conditionals.rows, self._conditionals.columns
        return Entries(rows, columns, np.ones(len(rows)), np.arange(len(rows)))

    def weights(self, h: Values, xp: ModuleType = np) -> Tensor:
        conditionals, ranges = self._conditionals, h["range"] / self.sites.extent
        if xp is np:
            found = np.zeros((-(-np.size(ranges) // WIDTH), self.n_weights, WIDTH))
            self.add_weights(h, np.ones(np.size(ranges)), found)
            return found.mT.reshape(-1, self.n_weights)[: np.size(ranges)].reshape(*np.shape(ranges), -1)
        nodes, shares = conditionals.spline(ranges, xp)
        table = xp.constant(np.ascontiguousarray(conditionals.table.mT))
        mixed: Tensor = sum(shares[k] * table[nodes[k]] for k in range(4))
        root = xp.set_subtensor(mixed[-1], -1.0) * xp.exp(-mixed[-1] / 2)
        first, second = np.tril_indices(conditionals.members.shape[1])
        places, products = conditionals.pairs.T.ravel().astype(np.int64), (root[first] * root[second]).ravel()
        return xp.inc_subtensor(xp.zeros(self.n_weights + 1)[places], products)[:-1]

    def add_weights(self, h: Values, scales: Array, lanes: Array) -> None:
        self._conditionals.add_precisions(np.ravel(h["range"]) / self.sites.extent, scales, lanes)

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        conditionals = self._conditionals
        nodes, shares = conditionals.spline(h["range"] / self.sites.extent, xp)
        if xp is not np:
            return -(xp.constant(conditionals.table[:, :, -1].sum(axis=1))[nodes] * shares).sum()
        used, nodes = np.unique(nodes, return_inverse=True)
        totals = np.array([conditionals.node(number)[:, -1].sum() for number in used.tolist()])
        return -(totals[nodes] * shares).sum(axis=-1)

    def typical_precision(self, h: Values) -> Array:
        """The geometric mean of 1/D. The mean of K's diagonal would follow the few closest pairs, and be dear."""
        return np.exp(self.logdet(h) / self.n_effects)

    def draw_new(self, new: Array, effects: Array, root: Array, h: Values, rng: np.random.Generator) -> Array:
        """Each new point in turn, given some sites and earlier new points, so that a grid's sums have their spread."""
        (n_draws, n_sites, n_terms), points = effects.shape, np.vstack([self.sites.points, new])
        members, ranges = self._new_members(new), np.broadcast_to(h["range"] / self.sites.extent, n_draws)
        # `values` holds the new points, and then those sites that they need. Its last row stands for no neighbour.
        needed = np.unique(members[(members >= 0) & (members < n_sites)])
        place = np.append(np.arange(len(points)) - n_sites, -1)
        place[needed] = len(new) + np.arange(len(needed))
        values = np.zeros((len(new) + len(needed) + 1, n_terms, n_draws))
        for some in np.array_split(needed, -(-len(needed) // 256)):
            values[place[some]] = effects[:, some].transpose(1, 2, 0)
        root = np.ascontiguousarray(np.broadcast_to(root, (n_draws, n_terms, n_terms)).transpose(1, 2, 0))
        for start in range(0, len(new), _AT_ONCE):
            block = members[start : start + _AT_ONCE]
            table, shares = Conditionals(points, block, self.sites.tolerance).at(ranges)
            for own, (*neighbours, point) in zip(table, place[block].tolist(), strict=True):
                means = own[:, :-1] @ values[neighbours].reshape(len(neighbours), -1)
                noise = (root * rng.standard_normal((n_terms, n_draws))).sum(axis=1) * np.exp(own[:, -1] @ shares / 2)
                values[point] = np.einsum("kps,ks->ps", means.reshape(len(own), n_terms, -1), shares) + noise
        return values[: len(new)].transpose(2, 0, 1)

    def _new_members(self, new: Array) -> Array:
        """In max-min order, each new point's neighbours and then the point itself, numbered on from the sites.

        The nearest sites may all lie in one village. So most neighbours are chosen among the points that are spaced
        about as widely as the new point is from its nearest.
        """
        sites, n = self.sites, self.n_effects
        distances, closest = KDTree(sites.points).query(new, range(1, min(_CLOSEST, n) + 1))
        order, gaps = max_min_order(new, distances[:, 0])
        by_scale = np.argsort(-np.append(3 * sites.gaps, gaps), kind="stable")
        merged = np.append(sites.order, n + order)[by_scale]
        earlier = nearest_earlier(np.vstack([sites.points, new])[merged], np.flatnonzero(merged >= n), _SPREAD)
        neighbours = np.sort(np.column_stack([np.where(earlier < 0, -1, merged[earlier]), closest[order]]), axis=1)
        neighbours[:, 1:][np.diff(neighbours, axis=1) == 0] = -1
        return np.column_stack([neighbours, n + order])

    def __repr__(self) -> str:
        if self._sites is None:
            return super().__repr__()
        return f"Matérn field at {self.n_effects:,} sites" + ", in degrees of arc" * self.sites.on_globe
