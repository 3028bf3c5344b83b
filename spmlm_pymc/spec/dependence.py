"""How the rows depend on their neighbours, through a lag of the outcome, spatial errors, both or neither.

With the row-standardised weights W and M, let A = I − ρW, B = I − ρₑM and T = BA. The innovations

    ε = B(Ay − η) = Ty − Bη

are independent, so y = A⁻¹(η + B⁻¹ε), and its density has the Jacobian |A||B|. Without a lag A is the identity, and
without spatial errors B is. So a caller can use the same filters for every model.
"""

import operator
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from functools import cached_property
from types import ModuleType
from typing import Self

import numpy as np
from scipy import sparse

from spmlm_pymc._types import Array, Tensor
from spmlm_pymc.geography import Weights
from spmlm_pymc.linalg import Polynomial, Resolvent
from spmlm_pymc.priors import Hyperprior, Parameter, Priors
from spmlm_pymc.spec.panels import PanelResolvent

# Each option that takes weights among rows, and the name of its parameter.
PARAMETERS = {"lag": "rho", "error": "rho_e"}


@dataclass(frozen=True, eq=False)
class RowDependence:
    """The weights among `size` rows, with their parameters' priors. It is false if the rows are independent."""

    size: int = 0
    options: Mapping[str, Resolvent] = field(default_factory=dict)  # W under "lag", and M under "error"
    priors: Mapping[str, Hyperprior] = field(default_factory=dict)  # of "rho" and "rho_e"
    missing: Array = field(default_factory=lambda: np.arange(0))  # the positions of the rows without an outcome

    @classmethod
    def of(cls, y: Array, options: Mapping[str, Resolvent], priors: Priors) -> Self:
        """y is NaN where it is missing. Equal weights for the lag and the errors share one log-determinant."""
        if len(options) == 2 and abs(options["lag"].matrix - options["error"].matrix).max() < 1e-14:
            options = dict.fromkeys(options, options["lag"])
        names = (PARAMETERS[option] for option in options)
        chosen = {name: Parameter.uniform(name, -1.0, 1.0).prior(priors) for name in names}
        return cls(len(y), options, chosen, np.flatnonzero(np.isnan(y) & bool(options)))

    def __bool__(self) -> bool:
        return bool(self.options)

    @cached_property
    def observed(self) -> Array:
        """The positions of the rows that have an outcome."""
        return np.delete(np.arange(self.size), self.missing)

    def among(self, rows: Array) -> "RowDependence":
        """The same weights for these rows, in this order. They are not standardised again."""
        taken = {one: Resolvent(one.matrix[rows][:, rows]) for one in set(self.options.values())}
        return RowDependence(len(rows), {option: taken[one] for option, one in self.options.items()})

    @property
    def lag(self) -> Resolvent | None:
        return self.options.get("lag")

    @property
    def error(self) -> Resolvent | None:
        return self.options.get("error")

    @property
    def of_covariates(self) -> Resolvent:
        """The weights that lag() in the formula uses: those of the lag, or else those of the errors."""
        return next(iter(self.options.values()))

    @property
    def arguments(self) -> dict[str, Weights]:
        """The weights as `lag=` and `error=` take them. Those of a panel are among its areas."""
        return {key: one.areas if isinstance(one, PanelResolvent) else one.matrix for key, one in self.options.items()}

    def rhos(self, values: Mapping[str, Tensor], zero: Tensor) -> tuple[Tensor, Tensor]:
        """ρ and ρₑ from among some parameters' values, with `zero` for one that the model lacks."""
        return values["rho"] if self.lag else zero, values["rho_e"] if self.error else zero

    # The filters as polynomials in (ρ, ρₑ), whose products can be worked out once for all draws

    @cached_property
    def A(self) -> Polynomial:
        return Polynomial(self._identity | ({(1, 0): -self.lag.matrix} if self.lag else {}))

    @cached_property
    def B(self) -> Polynomial:
        return Polynomial(self._identity | ({(0, 1): -self.error.matrix} if self.error else {}))

    @cached_property
    def T(self) -> Polynomial:
        return self.B @ self.A

    @property
    def _identity(self) -> dict[tuple[int, int], sparse.csr_array]:
        return {(0, 0): sparse.eye_array(self.size, format="csr")}

    # The filters at given values of ρ and ρₑ

    def filters(self, rho: Tensor, rho_e: Tensor) -> list[tuple[Resolvent, Tensor]]:
        """The weights and the parameter of each filter that the model has, in the order in which ε passes them."""
        return [(weights, value) for weights, value in ((self.error, rho_e), (self.lag, rho)) if weights]

    def log_jacobian(self, rho: Tensor, rho_e: Tensor, xp: ModuleType = np) -> Tensor:
        """log|A| + log|B|. `xp` is NumPy or `pytensor.tensor`."""
        return sum(weights.logdet(value, xp) for weights, value in self.filters(rho, rho_e))

    def innovations(
        self, y: Tensor, eta: Tensor, rho: Tensor, rho_e: Tensor, times: Callable[..., Tensor] = operator.matmul
    ) -> Tensor:
        """ε = B(Ay − η). `times` multiplies a sparse matrix with a vector."""
        errors = y - eta - rho * times(self.lag.matrix, y) if self.lag else y - eta
        return errors - rho_e * times(self.error.matrix, errors) if self.error else errors

    def outcomes(self, eta: Array, innovations: Array, rho: Array, rho_e: Array) -> Array:
        """y = A⁻¹(η + B⁻¹ε), for one draw."""
        total = eta + (self.error.factorise(float(rho_e)).solve(innovations) if self.error else innovations)
        return self.lag.factorise(float(rho)).solve(total) if self.lag else total

    def described(self) -> dict[str, str]:
        """A line about each option's weights."""
        counts = {option: np.diff(weights.matrix.indptr) for option, weights in self.options.items()}
        return {key: f"{n.sum():,} links; {np.sum(n == 0):,} rows without a neighbour" for key, n in counts.items()}
