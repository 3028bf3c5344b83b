"""The simultaneous autoregression among areas (Dong et al. 2015), with covariates (Dong et al. 2019)."""

from dataclasses import KW_ONLY, dataclass, replace
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.formulas import Covariates
from spmlm_pymc.priors import Parameter
from spmlm_pymc.structures.base import FittedRows, Values
from spmlm_pymc.structures.spatial import Spatial, resolvent_of
from spmlm_pymc.tables import complete_rows


@dataclass(frozen=True, eq=False, repr=False)
class SAR(Spatial):
    """θ = λMθ + Zγ + ζ, where M is the areas' row-standardised weights and λ is in (−1, 1).

    Parameters
    ----------
    areas
        The map. Its weights need not be symmetric.
    covariates
        Z, as the right side of a formula. A column is taken from `areas.table`, or else from the rows, where it must
        be constant within each area. With random slopes, Z explains the first term.
    durbin
        Adds MZ to the covariates, named `lag_...`.
    """

    _: KW_ONLY
    covariates: str | Covariates | None = None
    durbin: bool = False
    _values: pd.DataFrame | None = None

    parameters = (Parameter.uniform("lambda", -1.0, 1.0),)
    not_a_factor = (
        "it links neighbours of neighbours, so its product with time is too dense to factorise. Try ProperCAR"
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not isinstance(self.covariates, str | Covariates | None):
            raise InputError(f'covariates takes the right side of a formula, like "a + b", not {self.covariates!r}.')
        if self.durbin and not self.covariates:
            raise InputError('durbin=True lags the covariates, and there are none. Pass covariates="a + b".')

    @property
    def links(self) -> sparse.csr_array:
        return self.areas.network.weights

    @cached_property
    def matrices(self) -> list[sparse.sparray]:
        # ‖(I − λM)θ − Zγ‖² = ‖(own − λ·lagged)(θ, γ)‖²
        z = self.design.to_numpy(float)
        own = sparse.hstack([sparse.eye_array(self.size), sparse.coo_array(-z)], format="csr")
        lagged = sparse.hstack([resolvent_of(self.areas).matrix, sparse.coo_array(z.shape)], format="csr")
        cross = own.T @ lagged
        return [own.T @ own, cross + cross.T, lagged.T @ lagged]

    def coefficients(self, h: Values, xp: ModuleType = np) -> list[Tensor]:
        return [1.0, -h["lambda"], h["lambda"] ** 2]

    def logdet(self, h: Values, xp: ModuleType = np) -> Tensor:
        return 2 * resolvent_of(self.areas).logdet(h["lambda"], xp)

    @cached_property
    def design(self) -> pd.DataFrame:
        z = pd.DataFrame(index=self.areas.ids) if self._values is None else self._values
        if not self.durbin:
            return z
        lagged = pd.DataFrame(resolvent_of(self.areas).matrix @ z.to_numpy(), z.index, "lag_" + z.columns)
        return pd.concat([z, lagged], axis=1)

    def response(self, h: Values) -> Array:
        return resolvent_of(self.areas).factorise(float(h["lambda"])).solve(self.design.to_numpy(float))

    def impacts(self, h: Values, gamma: Array) -> dict[str, tuple[Array, Array]]:
        if self._values is None:
            return {}
        lam, q = h["lambda"], self._values.shape[1]
        direct, total = resolvent_of(self.areas).impacts(lam, gamma[:, :q], gamma[:, q:] if self.durbin else 0.0)
        return {name: (direct[:, i], total[:, i]) for i, name in enumerate(self._values.columns)}

    @property
    def columns(self) -> list[str]:
        names = Covariates.parse(self.covariates).columns if self.covariates else ()
        return [name for name in names if name not in self.areas.table]

    def with_design(self, rows: FittedRows) -> Self:
        if not self.covariates:
            return self
        table = pd.DataFrame(self.areas.table).assign(
            **{name: self._per_area(rows.table[name], rows.projector.codes) for name in self.columns}
        )
        covariates = Covariates.parse(self.covariates)
        names = list(covariates.columns)
        if (lacking := table[names].isna()).any(axis=None):
            raise InputError(
                f"{lacking.any(axis=1).sum()} of the {len(table)} areas ({examples(table.index[lacking.any(axis=1)])}) "
                f"have no value of {examples(lacking.columns[lacking.any()])}. Every area needs its covariates, even "
                "one without rows: give them in the areas' table."
            )
        table, _ = complete_rows(table, names, missing="raise", literal=True)
        covariates, z = covariates.fit(table)
        return replace(self, covariates=covariates, _values=z)

    def _per_area(self, column: pd.Series, codes: Array) -> pd.Series:
        grouped = column.groupby(codes)
        if len(varying := np.flatnonzero(grouped.nunique().reindex(range(self.size)) > 1)):
            raise InputError(
                f"The covariate {column.name!r} varies within {len(varying)} of the {self.size} areas "
                f"({examples(self.areas.ids[varying])}). Average it by area, or move it to the model's formula."
            )
        return grouped.first().reindex(range(self.size)).set_axis(self.areas.ids)
