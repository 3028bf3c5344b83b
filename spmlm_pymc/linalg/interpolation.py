"""Interpolation, with a checked error, of costly functions of a dependence parameter."""

import threading
from collections.abc import Callable
from types import ModuleType

import numpy as np
from numpy.polynomial import chebyshev
from scipy.fft import dct

from spmlm_pymc._types import Array, Tensor

# The functions are singular at the bounds but smooth in the logit t of the parameter, and linear in it far out.
# The nodes reach to |t| = _REACH, within 1e-7 of a bound, and t = _KNEE · sinh(s) thins them out on the way.
_REACH = 17.0
_KNEE = 2.0
_PIECES = 7  # of equal length in s
_HALF = float(np.arcsinh(_REACH / _KNEE)) / _PIECES  # of that length
_AT_BOUND = 1e-20  # keeps the logit finite at a lower bound of 0, where a CAR is regular
_DEGREES = (8, 16, 32, 64)
_LOCK = threading.RLock()


class Interpolant:
    """Chebyshev series on the pieces of an open interval, each fitted when it is first needed.

    A piece depends on its own nodes alone, so no value depends on what was asked for before.
    """

    def __init__(self, function: Callable[[Array], Array], bounds: tuple[float, float], tolerance: float) -> None:
        self._function, self.bounds, self._tolerance = function, bounds, tolerance
        self._known: dict[float, float] = {}  # by s
        self._coefficients, self._degrees = np.zeros((_PIECES, _DEGREES[-1] + 1)), np.zeros(_PIECES, int)
        self._end_slopes = np.zeros(2)

    def __call__(self, at: Tensor, xp: ModuleType = np) -> Tensor:
        logit, inside, piece, position = self._locate(at, xp)
        if xp is np:
            series = chebyshev.chebval(position, self._series(piece).T[:, piece], tensor=False)
        else:  # the same sum without a loop, which keeps a PyTensor graph small
            table = self._series(np.arange(_PIECES))
            angles = xp.arccos(position)[..., None] * np.arange(table.shape[1])
            series = (xp.cos(angles) * xp.as_tensor(table)[piece]).sum(axis=-1)
        return series + (logit - inside) * xp.where(logit < 0, *self._end_slopes)

    def derivative(self, at: Array) -> Array:
        logit, inside, piece, position = self._locate(at, np)
        slope = chebyshev.chebval(position, chebyshev.chebder(self._series(piece).T)[:, piece], tensor=False)
        slope = slope / (_HALF * np.hypot(_KNEE, inside))
        slope = np.where(logit == inside, slope, np.where(logit < 0, *self._end_slopes))
        return slope * (1 / (at - self.bounds[0]) + 1 / (self.bounds[1] - at))

    def _locate(self, at: Tensor, xp: ModuleType) -> tuple[Tensor, Tensor, Tensor, Tensor]:
        """The logit, the same within the reach of the nodes, the piece, and the position in it from −1 to 1."""
        logit = xp.log(at - self.bounds[0] + _AT_BOUND) - xp.log(self.bounds[1] - at)
        inside = xp.clip(logit, 1e-6 - _REACH, _REACH - 1e-6)
        along = xp.arcsinh(inside / _KNEE) / _HALF + _PIECES
        piece = xp.floor(xp.where(xp.isnan(along), _PIECES, along) / 2).astype("int64")
        return logit, inside, piece, xp.clip(along - 2 * piece - 1, 1e-12 - 1, 1 - 1e-12)  # arccos is steep at ±1

    def _series(self, pieces: Array) -> Array:
        """(pieces, terms): the coefficients of every piece, among which these have been fitted."""
        with _LOCK:
            for piece in np.unique(np.extract(self._degrees[pieces] == 0, pieces)):
                self._fit(piece)
            return self._coefficients[:, : self._degrees.max() + 1]

    def _fit(self, piece: int) -> None:
        """Double the nodes until the next coefficients, to judge by the decay of the last, are under the tolerance."""
        lower, upper = self.bounds
        for degree in _DEGREES:
            nodes = (_HALF * (2 * piece + 1 - _PIECES + np.cos(np.pi * np.arange(degree + 1) / degree))).tolist()
            new = [node for node in nodes if node not in self._known]
            found = self._function(lower + (upper - lower) / (1 + np.exp(-_KNEE * np.sinh(new))))
            self._known.update(zip(new, found, strict=True))
            values = np.array([self._known[node] for node in nodes])
            coefficients = dct(values, type=1) / degree
            coefficients[[0, -1]] /= 2
            earlier, last = np.abs(coefficients[-4:]).reshape(2, 2).sum(axis=1)
            if 4 * last**2 <= self._tolerance * max(earlier, 4 * last):
                break
        slopes = np.diff(values) / np.diff(_KNEE * np.sinh(nodes))
        self._end_slopes = np.where([piece == 0, piece == _PIECES - 1], slopes[[-1, 0]], self._end_slopes)
        self._coefficients[piece, : degree + 1], self._degrees[piece] = coefficients, degree
