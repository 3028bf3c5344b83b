"""The first steps of every answer: a table's rows, with some columns set, become draws of their linear predictor."""

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any, NamedTuple, Self, TypeAlias

import numpy as np
import pandas as pd
import xarray as xr
from scipy import sparse

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.linear import Linear, Parameters
from spmlm_pymc.analysis.prediction.measures import has_exposure
from spmlm_pymc.analysis.prediction.new_levels import with_new_levels
from spmlm_pymc.analysis.prediction.predictor import Predictor, difference
from spmlm_pymc.analysis.prediction.reduced_form import ReducedForm
from spmlm_pymc.mappers import Projector
from spmlm_pymc.spec import Encoder, ModelSpec, Own, RowDependence, Rows, own_at

# Checked values for some columns: one for all rows, or one for each.
Setting: TypeAlias = Mapping[str, Any]

SLAB = 2**16  # rows that are encoded at a time


class Change(NamedTuple):
    """What is added to η: `factor` times the difference that one setting makes against another."""

    to: Setting
    start: Setting
    factor: Array | float = 1.0
    alone: bool = False  # whether each row changes on its own, while its neighbours stay as they are


@dataclass(frozen=True, eq=False)
class Scenarios:
    """One table under several settings, of which the first is the base. All share the effects of unseen groups."""

    spec: ModelSpec
    encoder: Encoder
    settings: Sequence[Setting]
    stack: pd.DataFrame  # the table under each setting in turn
    dependence: RowDependence  # among the table's first rows
    parameters: Parameters
    sizes: Mapping[str, int]
    projectors: dict[str, Projector]

    @classmethod
    def of(
        cls,
        spec: ModelSpec,
        encoder: Encoder,
        posterior: xr.Dataset,
        table: pd.DataFrame,
        dependence: RowDependence,
        seed: int,
        settings: Sequence[Setting] = ({},),
    ) -> Self:
        settings = list({id(one): one for one in settings}.values())
        stack = _stacked([with_setting(table, one) for one in settings])
        extended = with_new_levels(spec, posterior, stack, np.random.default_rng(seed), len(settings))
        return cls(spec, encoder, settings, stack, dependence, *extended)

    def __len__(self) -> int:
        return len(self.stack) // len(self.settings)

    def slabs(self, order: Array) -> Iterator[Array]:
        """These rows, in parts that can be encoded on their own."""
        step = len(self) if spills(self.spec) else SLAB
        return (order[start : start + step] for start in range(0, len(order), step))

    def rows(self, places: Array, setting: Setting | None = None) -> Rows:
        """Some encoded rows, before any weights are applied to their columns of lag()."""
        number = 0 if setting is None else [id(one) for one in self.settings].index(id(setting))
        places = number * len(self) + places
        return self.encoder.encode(
            self.stack.iloc[places], projectors={g: one[places] for g, one in self.projectors.items()}
        )

    @cached_property
    def spread(self) -> Array:
        """The columns of log σe, for all rows under the first setting."""
        design = self.encoder.spread
        return design.encode(self.stack.iloc[: len(self)]).fixed if design else np.empty((len(self), 0))

    def own(self, places: Array | slice) -> Own:
        """The family's own parameters for some rows."""
        return own_at(self.parameters.own, self.spread[places])

    def linear(self, places: Array, setting: Setting | None = None) -> Linear:
        """The design of `rows`, for one unit of exposure."""
        rows = self.rows(places, setting)
        return Linear.of(replace(rows, offset=np.zeros(len(rows))) if has_exposure(self.encoder) else rows, self.sizes)

    def base(self, places: Array) -> Predictor:
        """η of some rows under the first setting, with what a lag brings from their neighbours."""
        if not spills(self.spec):
            return Predictor.compact(self.linear(places), self.parameters)
        linear = self.linear(np.arange(len(self)))
        return self._total(replace(linear, X=self.encoder.with_lags(linear.X, self.weights)))[places]

    def changes(self, changes: Sequence[Change], places: Array) -> Iterator[Predictor]:
        encoded = np.arange(len(self)) if spills(self.spec) else places
        start, before = None, None
        for change in changes:
            if before is None or change.start is not start:
                start, before = change.start, self.linear(encoded, change.start)
            factor = np.broadcast_to(change.factor, len(self))[encoded]
            linear = difference(self.linear(encoded, change.to), before, factor)
            if not spills(self.spec):
                yield Predictor.compact(linear, self.parameters)
            elif change.alone:
                yield self._direct(linear)[places]
            else:
                yield self._total(replace(linear, X=self._lagged(linear.X, self.weights)))[places]

    @property
    def weights(self) -> sparse.csr_array:
        """The W that lag() uses."""
        return self.dependence.of_covariates.matrix

    @cached_property
    def reduced_form(self) -> ReducedForm | None:
        return ReducedForm(self.dependence.lag, self.parameters.rho) if self.dependence.lag else None

    def _lagged(self, X: Array, weights: sparse.csr_array) -> Array:
        """A difference of two designs, after W. The column that marks the isolates is the same in both."""
        return self.encoder.with_lags(X.copy(), weights) - self.encoder.with_lags(np.zeros_like(X), weights)

    def _total(self, linear: Linear) -> Predictor:
        eta = Predictor.compact(linear, self.parameters)
        return self.reduced_form.total(eta) if self.reduced_form else eta

    def _direct(self, linear: Linear) -> Predictor:
        own = self._lagged(linear.X, sparse.csr_array(self.weights.shape))
        eta = Predictor.compact(replace(linear, X=own), self.parameters)
        lagged = Predictor.product(linear.X - own, self.parameters.beta, self.parameters)
        return self.reduced_form.direct(eta, lagged) if self.reduced_form else eta


def spills(spec: ModelSpec) -> bool:
    """Whether a row's mean depends on other rows, through a lag of the outcome or of a covariate."""
    return bool(spec.dependence.lag or spec.encoder.design.n_lagged)


def with_setting(table: pd.DataFrame, setting: Setting) -> pd.DataFrame:
    table = table.copy(deep=False)
    for name, values in setting.items():
        table[name] = values.take(np.zeros(len(table), dtype=int)) if len(values) == 1 else values
    return table


def _stacked(tables: list[pd.DataFrame]) -> pd.DataFrame:
    if len(tables) == 1:
        return tables[0]
    stack = pd.concat(tables)
    for name in stack.columns[stack.dtypes == object]:  # noqa: E721
        if all(table[name].dtype.kind in "biuf" for table in tables):  # pandas mixes booleans and numbers as objects
            stack[name] = stack[name].astype(float)
    return stack
