"""The frozen description of a model, from which every sampler and analysis works."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Self, cast

import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples, unknown
from spmlm_pymc._types import Array
from spmlm_pymc.geography import Areas, Origin
from spmlm_pymc.mappers import Splines
from spmlm_pymc.priors import Cutpoints, Hyperprior, LinearNormal, Priors
from spmlm_pymc.spec.dependence import RowDependence
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.spec.families import Family
from spmlm_pymc.spec.gaps import MISSING
from spmlm_pymc.spec.group import Group, Map
from spmlm_pymc.spec.rows import CrossProducts, Rows


@dataclass(frozen=True, eq=False)
class ModelSpec:
    """g(E[y]) = ρWy + Xβ + Σ Δθ + offset, as arrays, labels and priors."""

    encoder: Encoder  # the formula, family and options, and how a table becomes rows
    priors: Priors
    groups: tuple[Group, ...]
    dependence: RowDependence
    beta: LinearNormal
    family_priors: Mapping[str, Hyperprior]  # of the family's own parameters
    products: CrossProducts
    level: float  # a pooled estimate of η
    scale: float  # the unit of η: the outcome's standard deviation, or 1 under a link
    noise: float  # a first guess at σe², or 1 if there is none
    # Where the data came in partitions there are no rows, and `source` is the sample that the encoder learned from.
    source: pd.DataFrame | None
    _rows: Rows | None
    glimpse: Origin | None = None  # of all the table's columns, to check later weights and coordinates against
    unobserved: pd.DataFrame | None = None  # the predictors of dropped rows that lack only their outcome
    _linked: Rows | None = None

    @property
    def family(self) -> Family:
        return self.encoder.family

    @property
    def is_gaussian(self) -> bool:
        """Whether the likelihood is normal, so that the latent field integrates out exactly."""
        return self.family.conjugate

    @cached_property
    def weighted_products(self) -> CrossProducts:
        """The cross-products, with each row weighted by its known precision under `se`."""
        if "se" in self.encoder.roles:
            return CrossProducts.of(self.rows, self.sizes, self.products.centre, self.rows.trials)
        return self.products

    @property
    def coefficients(self) -> tuple[str, ...]:
        """The names of X's columns."""
        return self.encoder.coefficients

    @property
    def cutpoints(self) -> Cutpoints | None:
        return cast(Cutpoints | None, self.family_priors.get("cutpoints"))

    @cached_property
    def hyperpriors(self) -> dict[str, Hyperprior]:
        """The prior of every hyperparameter, by its name in the posterior. A group's covariance is under `sigma2`."""
        found = {**self.family_priors, **self.dependence.priors}
        for group in self.groups:
            found |= {group.variable(kind): prior for kind, prior in group.dependence.items()}
            found[group.variable("sigma2")] = group.covariance
        return found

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

    @property
    def linked(self) -> Rows:
        """The rows that the weights link: `rows`, and those whose outcome is missing, where y holds a first guess."""
        return self.rows if self._linked is None else self._linked

    @property
    def has_plain_rows(self) -> bool:
        """Whether the rows are independent, and share the family's own parameters."""
        return not (self.dependence or self.encoder.spread)

    @cached_property
    def informative(self) -> Array | slice:
        """Which rows of `source` are in `rows`. The others have no outcome, no exposure, or no standard error."""
        if len(self.dependence.missing):
            return self.dependence.observed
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
        dependence = RowDependence(len(rows))
        return replace(self, products=products, dependence=dependence, source=self.table[which], _rows=rows)

    @property
    def sizes(self) -> dict[str, int]:
        return self.encoder.sizes

    @property
    def labelled_groups(self) -> list[Group]:
        """The groups to which rows belong by their labels: all but the curves and the fields."""
        return [group for group in self.groups if group.name not in self.encoder.formula.smooths]

    @property
    def curves(self) -> list[Group]:
        """The groups whose effects are the coefficients of a spline, and say little one by one."""
        return [group for group in self.groups if isinstance(group.mapper, Splines)]

    def splines_of(self, column: str) -> list[Splines]:
        """The bases of the curves along this column of the table."""
        mappers = (group.mapper for group in self.groups)
        return [one for one in mappers if isinstance(one, Splines) and column in one.term.columns]

    def map(self, preferred: Collection[str] = ()) -> Map | None:
        """The model's map: the one with the most areas, unless the ids of another are among the `preferred` columns."""
        maps = [group.map for group in self.groups if group.map]
        return max(maps, key=lambda one: (one.name in preferred, len(one.areas)), default=None)

    @property
    def groups_on_map(self) -> list[Group]:
        """The groups whose effects lie on the model's map. Without a map, those over places and periods."""
        if (chosen := self.map()) is None:
            return [group for group in self.groups if group.panel]
        return [group for group in self.groups if group.map and len(group.map.areas) == len(chosen.areas)]

    def group(self, name: str | None = None) -> Group:
        """The group of that name. Without one: the only group, or else the one on the model's map."""
        if name is not None:
            named = {group.name: group for group in self.groups}
            if name not in named:
                raise unknown("group", name, named)
            return named[name]
        on_map, not_curves = self.groups_on_map, [group for group in self.groups if group not in self.curves]
        for candidates in (
            self.groups,
            not_curves,
            self.labelled_groups,
            on_map,
            [group for group in on_map if not group.panel],
        ):
            if len(candidates) == 1:
                return candidates[0]
        if not self.groups:
            raise InputError("This model has no group effects. Add a term such as (1 | area) to the formula.")
        raise InputError(f"The model has the groups {examples(self.sizes)}. Choose one with group=.")

    def on(self, name: str, areas: Areas) -> Self:
        """The same rows and priors, with other links between one group's areas."""
        component = self.group(name).component.on(areas)
        groups = tuple(replace(group, component=component) if group.name == name else group for group in self.groups)
        encoder = replace(self.encoder, components={group.name: group.component for group in groups})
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
        found |= {name: {} for name in self.dependence.priors}
        found |= {name: prior.dims for name, prior in self.family_priors.items()}
        if len(missing := self.dependence.missing):
            labels = self.linked.index[missing]
            plain = labels.is_unique and labels.inferred_type in ("integer", "string")
            found[MISSING] = {"missing_row": pd.Index(labels.tolist() if plain else missing)}
        taken = {*_RESERVED, *found, *(dim for dims in found.values() for dim in dims)}
        for group in self.groups:
            found.update(group.variables(taken))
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
        facts += [("Sigma", text) for text in [self.encoder.options["sigma"]] if text]
        facts += [("Missing", f"{n:,} more rows, without an outcome") for n in [len(self.dependence.missing)] if n]
        facts += [(option.capitalize(), text) for option, text in self.dependence.described().items()]
        for group in self.groups:
            sizes = f"{len(group.ids):,} × {len(group.terms)} effects ({', '.join(group.terms)})"
            facts.append(("Group", f"{group.name}: {group.structure!r}, {sizes}"))
        priors = self.described_priors()
        width = max(map(len, priors))
        lines = [f"{label + ':':<8} {text}" for label, text in facts] + [f"Priors ({self.priors.base}):"]
        return "\n".join(lines + [f"  {name:<{width}} ~ {prior}" for name, prior in priors.items()])

    def described_priors(self) -> dict[str, str]:
        reported = list(enumerate(self.coefficients))[self.reported]
        priors: dict[str, object] = {f"beta[{name}]": self.beta.describe(i) for i, name in reported}
        priors |= {**self.dependence.priors, **self.family_priors}
        for group in self.groups:
            priors[group.variable("sigma2")] = group.covariance
            priors |= {group.variable(kind): prior for kind, prior in group.dependence.items()}
            for i, name in enumerate(group.structure.design):
                priors[f"{group.variable('gamma')}[{name}]"] = group.gamma.describe(i)
        return {name: str(prior) for name, prior in priors.items() if prior is not None}


_RESERVED = ("chain", "draw", "sample", "row", "coefficient", "beta", "rho", "alpha", "sigma2_e")
