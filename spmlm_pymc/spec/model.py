"""The frozen description of a model, from which every sampler and analysis works."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.geography import Areas, Origin
from spmlm_pymc.spec.densities import Covariance, Cutpoints, Dependence, LinearNormal, OwnPrior
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.families import Family
from spmlm_pymc.spec.links import Link, filtered
from spmlm_pymc.spec.priors import Priors
from spmlm_pymc.spec.rows import CrossProducts, Rows
from spmlm_pymc.structures import Structure


@dataclass(frozen=True, eq=False)
class Group:
    """One grouping column: its J × P effects and their priors."""

    name: str
    structure: Structure
    terms: tuple[str, ...]
    span: slice  # its columns of Δ
    mean: Array  # of the column that each term multiplies; zero without an intercept
    spread: Array  # of that column about `mean`
    covariance: Covariance
    dependence: Mapping[str, Dependence]  # by the names of the structure's `ranges`
    gamma: LinearNormal

    def variable(self, kind: str) -> str:
        """The name in the posterior of `theta`, `sigma2`, `corr`, `lambda` and so on, or of a dimension."""
        return f"{kind}_{self.name}"

    def dependence_in(self, values: Mapping[str, Tensor]) -> Tensor:
        """The `lam` that the structure takes, from values under their names in the posterior."""
        found = tuple(values[self.variable(kind)] for kind in self.dependence) or (np.zeros(1),)
        return found if len(found) > 1 else found[0]

    @property
    def labels(self) -> pd.Index:
        """The index of a table of its effects: by id, or by area and period."""
        panel = self.structure.panel
        return (
            pd.MultiIndex.from_product([panel.places, panel.periods]) if panel else self.structure.ids.rename(self.name)
        )

    @property
    def latent(self) -> str:
        """The name of u, which is θ itself unless that is a sum of parts."""
        return self.variable("theta" if self.structure.loading is None else "parts")


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """g(E[y]) = ρWy + Xβ + Σ Δθ + offset, as arrays, labels and priors."""

    encoder: Encoder  # the formula, family and options, and how a table becomes rows
    priors: Priors
    groups: tuple[Group, ...]
    links: Mapping[str, Link]  # the dependence among rows, by its parameter
    beta: LinearNormal
    own: Mapping[str, OwnPrior]  # the family's own parameters
    products: CrossProducts
    level: float  # a pooled estimate of η
    scale: float  # the unit of η: the outcome's standard deviation, or 1 under a link
    noise: float  # a first guess at σe², or 1 if there is none
    # Where the data came in partitions there are no rows, and `source` is the sample that the encoder learned from.
    source: pd.DataFrame | None
    _rows: Rows | None
    glimpse: Origin | None = None  # of all the table's columns, to check later weights and coordinates against

    @property
    def family(self) -> Family:
        return self.encoder.family

    @property
    def lag(self) -> Link | None:
        return self.links.get("rho")

    @property
    def error(self) -> Link | None:
        return self.links.get("rho_e")

    @cached_property
    def squares(self) -> list[CrossProducts]:
        """The cross-products in a Gaussian likelihood: weighted under `se`, and by the power of −ρₑ under `error`."""
        if self.error:
            return filtered(self.products, self.rows, self.sizes, self.error)
        if "se" in self.encoder.roles:
            return [CrossProducts.of(self.rows, self.sizes, self.products.centre, self.rows.trials)]
        return [self.products]

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The names of X's columns."""
        return self.encoder.coefficients

    @property
    def cutpoints(self) -> Cutpoints | None:
        return next((prior for prior in self.own.values() if isinstance(prior, Cutpoints)), None)

    @property
    def reported(self) -> slice:
        """Which of the coefficients the posterior's `beta` holds: all but an intercept that the cutpoints replace."""
        return slice(int(self.family.has_cutpoints), None)

    @property
    def in_memory(self) -> bool:
        return self._rows is not None

    @property
    def rows(self) -> Rows:
        if self._rows is None:
            raise InputError(
                "This needs the rows, and a model of partitioned data keeps only their cross-products. "
                "Fit a table that is held in memory, such as a sample of the rows."
            )
        return self._rows

    @cached_property
    def informative(self) -> Array | slice:
        """Which rows of `source` are in `rows`. The others have no exposure, or no standard error."""
        if len(self.rows) == len(self.source):  # type: ignore[arg-type]
            return slice(None)
        return self.encoder.informative(self.encoder.encode(self.source))

    @cached_property
    def table(self) -> pd.DataFrame:
        """The cleaned columns that `rows` was made from."""
        return self.source.iloc[self.informative]  # type: ignore[union-attr]

    def with_rows(self, which: Array) -> Self:
        """The same priors and effects, for only some of the independent rows."""
        rows = self.rows[which]
        products = CrossProducts.of(rows, self.sizes, self.products.centre)
        return replace(self, products=products, source=self.table[which], _rows=rows)

    @property
    def sizes(self) -> dict[str, int]:
        return self.encoder.sizes

    def group(self, name: str | None = None) -> Group:
        """The group of that name. Without one: the only group, or else the only one with a map."""
        if name is not None:
            named = {group.name: group for group in self.groups}
            if name not in named:
                raise unknown("group", name, named)
            return named[name]
        mapped = [group for group in self.groups if group.structure.areas is not None]
        for candidates in (
            self.groups,
            mapped,
            [group for group in self.groups if group.structure.panel and not mapped],
        ):
            if len(candidates) == 1:
                return candidates[0]
        if not self.groups:
            raise InputError("This model has no group effects. Add a term such as (1 | area) to the formula.")
        raise InputError(f"The model has the groups {examples(self.sizes)}. Choose one with group=.")

    def on(self, name: str, areas: Areas) -> Self:
        """The same rows and priors, with other links between one group's areas."""
        structure = self.group(name).structure.on(areas)
        groups = tuple(replace(group, structure=structure) if group.name == name else group for group in self.groups)
        encoder = replace(self.encoder, structures={group.name: group.structure for group in groups})
        return replace(self, groups=groups, encoder=encoder)

    @cached_property
    def loading(self) -> sparse.csr_array:
        """From every group's u to every group's θ, both flattened."""
        blocks = [
            sparse.eye_array(group.span.stop - group.span.start)
            if group.structure.loading is None
            else sparse.kron(group.structure.loading, sparse.eye_array(len(group.terms)))
            for group in self.groups
        ]
        return sparse.csr_array(sparse.block_diag(blocks) if blocks else (0, 0))

    @cached_property
    def variables(self) -> dict[str, dict[str, pd.Index]]:
        """Every variable of the posterior, with the labels of its dimensions."""
        names = pd.Index(self.coefficients[self.reported])
        found = {"beta": {"coefficient": names}} if len(names) else {}
        found |= {name: {} for name in self.links}
        for name, prior in self.own.items():
            found[name] = {"cutpoint": prior.names} if isinstance(prior, Cutpoints) else {}
        taken = {*_RESERVED, *found, *(dim for dims in found.values() for dim in dims)}
        for group in self.groups:
            found.update(_group_variables(group, taken))
        return found

    @property
    def observed(self) -> str:
        """The name of the outcome in the PyMC model: the column's, where that is free and simple."""
        name = self.encoder.formula.outcome
        taken = {*self.variables, *(dim for dims in self.variables.values() for dim in dims), *_RESERVED}
        return next(one for one in (name, "y", "outcome", "observed") if one.isidentifier() and one not in taken)

    def __str__(self) -> str:
        facts = [("Formula", self.encoder.formula.text), ("Family", str(self.family)), ("Rows", f"{self.products.n:,}")]
        facts += [(role.capitalize(), column) for role, column in self.encoder.roles.items()]
        for link in self.links.values():
            counts = np.diff(link.resolvent.matrix.indptr)
            text = f"{counts.sum():,} links; {np.sum(counts == 0):,} rows without a neighbour"
            facts.append((link.option.capitalize(), text))
        for group in self.groups:
            sizes = f"{len(group.structure.ids):,} × {len(group.terms)} effects ({', '.join(group.terms)})"
            facts.append(("Group", f"{group.name}: {group.structure!r}, {sizes}"))
        priors = self.described_priors()
        width = max(map(len, priors))
        lines = [f"{label + ':':<8} {text}" for label, text in facts] + [f"Priors ({self.priors.base}):"]
        return "\n".join(lines + [f"  {name:<{width}} ~ {prior}" for name, prior in priors.items()])

    def described_priors(self) -> dict[str, str]:
        reported = list(enumerate(self.coefficients))[self.reported]
        priors: dict[str, object] = {f"beta[{name}]": self.beta.describe(i) for i, name in reported}
        priors |= {**{name: link.rho for name, link in self.links.items()}, **self.own}
        for group in self.groups:
            priors[group.variable("sigma2")] = group.covariance
            priors |= {group.variable(kind): prior for kind, prior in group.dependence.items()}
            for i, name in enumerate(group.structure.design):
                priors[f"{group.variable('gamma')}[{name}]"] = group.gamma.describe(i)
        return {name: str(prior) for name, prior in priors.items() if prior is not None}


_RESERVED = ("chain", "draw", "sample", "row", "coefficient", "beta", "rho", "alpha", "sigma2_e")


def _group_variables(group: Group, taken: Collection[str]) -> Iterator[tuple[str, dict[str, pd.Index]]]:
    structure, name = group.structure, group.variable
    ids = pd.Index(structure.ids.tolist()) if isinstance(structure.ids, pd.CategoricalIndex) else structure.ids
    terms = {name("term"): pd.Index(group.terms)}
    yield name("theta"), {name("id") if group.name in taken else group.name: ids.rename(None), **terms}
    yield name("sigma2"), terms
    if group.covariance.pairs:
        yield name("corr"), {**terms, name("other_term"): pd.Index(group.terms)}
    for kind in group.dependence:
        yield name(kind), {}
    if len(structure.design.columns):
        yield name("gamma"), {name("covariate"): structure.design.columns}
    if structure.loading is not None:
        yield name("parts"), {name("part"): pd.RangeIndex(structure.size), **terms}
