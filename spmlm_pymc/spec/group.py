"""One grouping of the rows: its effects, their priors, and their names in the posterior."""

from collections.abc import Collection, Iterator, Mapping
from dataclasses import dataclass
from typing import NamedTuple

import pandas as pd

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.formulas.smooths import CURVE, FIELD
from spmlm_pymc.geography import Areas
from spmlm_pymc.mappers import Mapper, Panel
from spmlm_pymc.periods import coordinates
from spmlm_pymc.priors import Covariance, Hyperprior, LinearNormal
from spmlm_pymc.structures import Component, Structure, Values


class Map(NamedTuple):
    """Areas, with the group or the column of the rows that holds their ids."""

    name: str
    areas: Areas


@dataclass(frozen=True, eq=False)
class Group:
    """One grouping column: its J × P effects and their priors."""

    name: str
    component: Component
    terms: tuple[str, ...]
    span: slice  # its columns of Δ
    mean: Array  # of the column that each term multiplies; zero without an intercept
    spread: Array  # of that column about `mean`
    covariance: Covariance
    dependence: Mapping[str, Hyperprior]  # the priors of the structure's parameters, by their names
    gamma: LinearNormal

    def variable(self, kind: str) -> str:
        """The name in the posterior of `theta`, `sigma2`, `corr`, `lambda` and so on, or of a dimension."""
        return f"{kind}_{self.name}"

    def parameters_in(self, values: Mapping[str, Tensor]) -> Values:
        """The structure's parameters, from values under their names in the posterior."""
        return {kind: values[self.variable(kind)] for kind in self.dependence}

    @property
    def mapper(self) -> Mapper:
        return self.component.mapper

    @property
    def structure(self) -> Structure:
        return self.component.structure

    @property
    def ids(self) -> pd.Index:
        """The labels of the J effects."""
        return self.mapper.ids

    @property
    def areas(self) -> Areas | None:
        """The map, if there is one effect for each of its areas."""
        return self.mapper.areas

    @property
    def panel(self) -> Panel | None:
        """The places and periods, if there is one effect for each of their pairs."""
        return self.mapper.panel

    @property
    def map(self) -> Map | None:
        """The map on which the effects lie, once or in every period."""
        name, areas = (str(self.panel.places.name), self.panel.areas) if self.panel else (self.name, self.areas)
        return None if areas is None else Map(name, areas)

    @property
    def labels(self) -> pd.Index:
        """The index of a table of its effects: by id, by area and period, or by coordinates."""
        if (places := self.mapper.places) is not None:
            return pd.MultiIndex.from_frame(places)
        panel = self.panel
        return pd.MultiIndex.from_product([panel.places, panel.periods]) if panel else self.ids.rename(self.name)

    @property
    def latent(self) -> str:
        """The name of u, which is θ itself unless that is a sum of parts."""
        return self.variable("theta" if self.structure.loading is None else "parts")

    def variables(self, taken: Collection[str]) -> Iterator[tuple[str, dict[str, pd.Index]]]:
        """Its variables in the posterior, with the labels of their dimensions, none of which has a `taken` name."""
        structure, name = self.structure, self.variable
        ids = coordinates(self.ids)
        # nutpie would split the name of a dimension at a comma, as in gp(east,north).
        own = self.name.replace(",", ";") if self.name.startswith((f"{CURVE}(", f"{FIELD}(")) else self.name
        terms = {f"term_{own}": pd.Index(self.terms)}
        yield name("theta"), {f"id_{own}" if own in taken else own: ids.rename(None), **terms}
        for prefix in ("", "centred_")[: 1 + self.covariance.is_centred]:
            yield name(f"{prefix}sigma2"), terms
            if self.covariance.pairs:
                yield name(f"{prefix}corr"), {**terms, f"other_term_{own}": pd.Index(self.terms)}
        for kind in self.dependence:
            yield name(kind), {}
        if len(structure.design.columns):
            yield name("gamma"), {name("covariate"): structure.design.columns}
        if structure.loading is not None:
            yield name("parts"), {name("part"): pd.RangeIndex(structure.size), **terms}
