"""Interpolation, with a checked error, of costly functions of a dependence parameter."""

from collections.abc import Callable
from dataclasses import dataclass
from types import ModuleType

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct

from spmlm_pymc._types import Array, Tensor

# The functions are singular at the bounds but smooth in the logit t of the parameter, and linear in it far out.
# The nodes reach to |t| = _REACH, within 1e-7 of a bound, and t = _KNEE · sinh(s) thins them out on the way.
_REACH = 17.0
_KNEE = 2.0
_SPAN = float(np.arcsinh(_REACH / _KNEE))
_AT_BOUND = 1e-20  # keeps the logit finite at a lower bound of 0, where a CAR is regular
_DEGREES = (16, 32, 64, 128, 256)


@dataclass(frozen=True, eq=False)
class Interpolant:
    """A Chebyshev series on an open interval. `error` estimates its largest absolute error."""

    bounds: tuple[float, float]
    coefficients: Array
    end_slopes: tuple[float, float]
    error: float

    @classmethod
    def of(cls, function: Callable[[Array], Array], bounds: tuple[float, float], tolerance: float) -> "Interpolant":
        """Double the nodes until the last coefficients fall under the tolerance."""
        lower, upper = bounds
        known: dict[float, float] = {}
        for degree in _DEGREES:
            logits = _KNEE * np.sinh(_SPAN * np.cos(np.pi * np.arange(degree + 1) / degree))
            nodes = (lower + (upper - lower) / (1 + np.exp(-logits))).tolist()
            new = [node for node in nodes if node not in known]
            known.update(zip(new, function(np.array(new)), strict=True))
            values = np.array([known[node] for node in nodes])
            coefficients = dct(values, type=1) / degree
            coefficients[[0, -1]] /= 2
            if (error := np.abs(coefficients[-4:]).sum()) < tolerance:
                break
        slopes = np.diff(values) / np.diff(logits)
        return cls(bounds, coefficients, (slopes[-1], slopes[0]), error)

    def __call__(self, at: Tensor, xp: ModuleType = np) -> Tensor:
        logit, inside, position = self._locate(at, xp)
        if xp is np:
            series = chebyshev.chebval(position, self.coefficients)
        else:  # the same sum without a loop, which keeps a PyTensor graph small
            series = xp.cos(xp.arccos(position)[..., None] * np.arange(len(self.coefficients))) @ self.coefficients
        return series + (logit - inside) * xp.where(logit < 0, *self.end_slopes)

    def derivative(self, at: Array) -> Array:
        logit, inside, position = self._locate(at, np)
        slope = chebyshev.chebval(position, chebyshev.chebder(self.coefficients)) / (_SPAN * np.hypot(_KNEE, inside))
        slope = np.where(logit == inside, slope, np.where(logit < 0, *self.end_slopes))
        return slope * (1 / (at - self.bounds[0]) + 1 / (self.bounds[1] - at))

    def _locate(self, at: Tensor, xp: ModuleType) -> tuple[Tensor, Tensor, Tensor]:
        logit = xp.log(at - self.bounds[0] + _AT_BOUND) - xp.log(self.bounds[1] - at)
        inside = xp.clip(logit, 1e-6 - _REACH, _REACH - 1e-6)  # arccos has no gradient at ±1
        return logit, inside, xp.arcsinh(inside / _KNEE) / _SPAN
