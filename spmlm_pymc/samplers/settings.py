"""What both samplers are told, and what they give back."""

import math
import sys
from collections.abc import Mapping
from dataclasses import dataclass
from numbers import Integral

import xarray as xr

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.spec import ModelSpec


@dataclass(frozen=True)
class Settings:
    draws: int
    tune: int
    chains: int
    seed: int
    threads: int
    progressbar: bool
    target_accept: float
    prior_only: bool = False

    def __post_init__(self) -> None:
        for name, least in (("draws", 1), ("tune", 0), ("chains", 1), ("threads", 1)):
            if not isinstance(value := getattr(self, name), Integral) or int(value) < least:
                raise InputError(f"{name} must be a whole number of at least {least}, not {value!r}.")
        if self.prior_only not in (True, False):
            raise InputError(f"prior_only takes True or False, not {self.prior_only!r}.")
        if not 0 < self.target_accept < 1:
            raise InputError(f"target_accept must lie between 0 and 1, not {self.target_accept!r}.")

    def say(self, message: str) -> None:
        if self.progressbar:
            print(message, file=sys.stderr, flush=True)

    def require_room(self, spec: ModelSpec, copies: float) -> None:
        """Refuse more draws than memory holds."""
        size = 50 + sum(math.prod(map(len, dims.values())) for dims in spec.variables.values())
        what = f"{self.chains} chains of {self.draws:,} draws of {size:,} values"
        require_memory(8 * copies * size * self.chains * self.draws, what, "Ask for fewer draws or chains.")


@dataclass(frozen=True, eq=False)
class Draws:
    posterior: xr.Dataset
    stats: xr.Dataset
    sampler: str
    method: str


def labelled(spec: ModelSpec, values: Mapping[str, Array]) -> xr.Dataset:
    """The posterior's variables, from arrays whose first dimensions are chain and draw."""
    chains, draws = next(iter(values.values())).shape[:2]
    coords = {"chain": range(chains), "draw": range(draws)}
    coords |= {dim: labels for dims in spec.variables.values() for dim, labels in dims.items()}
    return xr.Dataset({name: (("chain", "draw", *dims), values[name]) for name, dims in spec.variables.items()}, coords)
