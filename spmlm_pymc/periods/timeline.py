"""Fitted periods in their order, and the place of any other period among them."""

from dataclasses import dataclass
from typing import NamedTuple, Protocol, Self

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples
from spmlm_pymc._types import Array
from spmlm_pymc.periods.bands import Bands

SAME = 1e-6  # of a step


class Scale(Protocol):
    """The way from labels to times, which is learned from the fitted periods."""

    @property
    def unit(self) -> str:
        """What the times count, such as "month". It is empty for plain numbers."""

    def times(self, labels: pd.Index) -> Array:
        """Each label's time, or NaN where it is not of the fitted kind."""


class Spacing(NamedTuple):
    """Evenly spaced times. A time within `slack` steps of one of them counts as that one."""

    origin: float
    step: float
    slack: float = SAME

    def steps(self, times: Array) -> Array:
        steps = (times - self.origin) / self.step
        return np.where(np.abs(steps - steps.round()) <= self.slack, steps.round(), steps)


@dataclass(frozen=True, eq=False)
class Timeline:
    """Periods in their order, each at a number of steps from the first."""

    ids: pd.Index
    steps: Array  # integers, if all are whole
    scale: Scale
    spacing: Spacing

    @classmethod
    def of(cls, labels: pd.Index, times: Array, scale: Scale, spacing: Spacing) -> tuple[Self, Array]:
        """The timeline of labels at these times, and each label's position in it. Equal times are one period."""
        steps, first, places = np.unique(spacing.steps(times), return_index=True, return_inverse=True)
        return cls(labels[first], steps if np.any(steps % 1) else steps.astype(np.int64), scale, spacing), places

    @property
    def times(self) -> Array:
        """The time since the first period, in the unit of a trend."""
        return self.steps * self.spacing.step

    def locate(self, labels: pd.Index) -> tuple[Array, Array]:
        """Each label's position, and the steps of the new periods, which are numbered on from the last in order."""
        steps = self.spacing.steps(self.scale.times(labels))
        if len(lost := labels[~np.isfinite(steps)]):
            raise InputError(
                f"{len(lost)} periods of {labels.name!r} ({examples(lost)}) were not in the fitted rows, and cannot be "
                f"placed in time among those, which were read as {self}. Write them in the same way. "
                "Labels that show no time must be listed when fitting, or be categories of an ordered categorical."
            )
        fitted = self._at(steps)
        new = np.unique(steps[fitted < 0])
        return np.where(fitted < 0, len(self.ids) + np.searchsorted(new, steps), fitted), new

    def find(self, labels: pd.Index) -> Array:
        """The position of each label that is a fitted period, however it is written, and −1 for the others."""
        if isinstance(self.scale, Bands):  # 0-4 and 1-3 share their middle, but are different groups
            return np.full(len(labels), -1)
        return self._at(self.spacing.steps(self.scale.times(labels)))

    def _at(self, steps: Array) -> Array:
        nearest = np.searchsorted(self.steps, steps - SAME).clip(max=len(self.ids) - 1)
        return np.where(np.abs(self.steps[nearest] - steps) < SAME, nearest, -1)

    def __str__(self) -> str:
        names = [_short(label) for label in self.ids[[0, 1, -1] if len(self.ids) > 4 else slice(None)]]
        order = ", ".join([*names[:2], "...", names[2]] if len(self.ids) > 4 else names)
        step, unit = self.spacing.step, self.scale.unit
        plural = unit if step == 1 or not unit else "categories" if unit == "category" else f"{unit}s"
        return f"{order} in steps of {step:.6g} {plural}".rstrip()


def _short(label: object) -> str:
    return f"{label:.6g}" if isinstance(label, float) else str(label).replace(" 00:00:00", "")
