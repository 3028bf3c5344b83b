"""From the rows' linear predictor to their expected outcomes, and to new outcomes with their chance."""

from dataclasses import dataclass, field

import numpy as np

from spmlm_pymc._types import Array
from spmlm_pymc.analysis.prediction.linked import Conditional, Variances, linked_residuals, row_variances
from spmlm_pymc.analysis.prediction.measures import Measure, has_exposure
from spmlm_pymc.analysis.prediction.predictor import Predictor
from spmlm_pymc.analysis.prediction.scenarios import Scenarios
from spmlm_pymc.linalg.vectorised import exp

_LARGEST = np.log(1e12)  # of a count's mean. A larger count is drawn at this size, and scaled up.
_MOST_COPIES = 16  # of a row that are drawn one by one


@dataclass(eq=False)
class Outcomes:
    """The methods take (rows, S) values of η for one unit, and the places of those rows in the table."""

    scenarios: Scenarios
    measure: Measure
    seed: int | None = None  # of the new outcomes, if any are wanted
    given: bool = False  # whether the fitted outcomes are known

    variances: Variances | None = field(default=None, init=False)  # where they matter, and differ between rows
    _residuals: Array | None = field(default=None, init=False)
    _conditional: Predictor | None = field(default=None, init=False)

    def __post_init__(self) -> None:
        if self.measure.transform and not self.scenarios.spec.has_plain_rows:
            self.variances = Conditional(self.scenarios).variances() if self.given else row_variances(self.scenarios)
        if self.given:
            self._conditional, self._residuals = Conditional(self.scenarios).draws(self.seed or 0)
        elif self.seed is not None and self.scenarios.spec.dependence:
            self._residuals = linked_residuals(self.scenarios, self.seed)

    def eta(self, places: Array) -> Predictor:
        return self.scenarios.base(places) if self._conditional is None else self._conditional[places]

    def expected(self, eta: Array, places: Array) -> Array:
        """(width, rows, S) for one unit."""
        own = {"sigma2_e": self.variances(places)} if self.variances else self.scenarios.parameters.own
        return self.measure(eta, own)

    def new(self, eta: Array, places: Array, units: Array, trials: Array) -> Array:
        """(rows, S) new outcomes of rows with this exposure or these trials, on the measure's scale."""
        return self.measure.observed(self._draw(self._generator(places), eta, places, units, trials))[0]

    def new_means(self, eta: Array, places: Array, units: Array, copies: Array) -> Array:
        """(width, rows, S) new outcomes for one unit, where a row is the mean of `copies` rows of so many units.

        The result always has the right mean and variance. It has the right distribution too, except for copies of a
        zero-inflated count, for very many copies of a continuous outcome that is not normal, and for parts of a person.
        """
        family, own, rng = self.measure.family, self.scenarios.parameters.own, self._generator(places)
        expected, sizes = self.expected(eta, places), (units * copies)[:, None]
        if has_exposure(self.scenarios.encoder):
            if np.all(copies == 1):
                return self._draw(rng, eta, places, units, copies)[None] / sizes
            capped = np.minimum(eta + np.log(units)[:, None], _LARGEST)
            mean = family.mean(capped, copies[:, None], own)
            # The squared coefficient of variation, beyond that of a Poisson count, is that of a gamma multiplier.
            excess = (family.variance(capped, copies[:, None], own) - mean) / np.maximum(mean**2, 1e-300)
            shape = copies[:, None] / np.maximum(excess, 1e-14)
            rates = expected[0] * sizes * rng.gamma(shape, 1 / shape)
            return (rng.poisson(np.minimum(rates, exp(_LARGEST))) * np.maximum(rates / exp(_LARGEST), 1) / sizes)[None]
        drawn = np.maximum(np.round(sizes), 1).astype(np.int64)
        if self.measure.categories:
            chances = np.moveaxis(expected.clip(0), 0, -1)
            means = np.moveaxis(rng.multinomial(drawn, chances / chances.sum(axis=-1, keepdims=True)), -1, 0) / drawn
        elif family.discrete:
            means = family.draw(rng, eta, drawn, own)[None] / drawn
        else:
            exact = self._residuals is not None or (family.conjugate and not self.measure.transform)
            drawn = np.minimum(drawn, 1 if exact else _MOST_COPIES)
            each = (self.measure.observed(self._draw(rng, eta, places, units, units)) for _ in range(drawn.max()))
            means = sum((one * (i < drawn) for i, one in enumerate(each)), np.zeros(1)) / drawn
        return expected + (means - expected) * np.sqrt(drawn / sizes)

    def _generator(self, places: Array) -> np.random.Generator:
        assert self.seed is not None
        return np.random.default_rng([self.seed, 1, int(places[0])])

    def _draw(self, rng: np.random.Generator, eta: Array, places: Array, units: Array, trials: Array) -> Array:
        if self._residuals is not None:
            return eta + self._residuals[places]
        family, own = self.measure.family, self.scenarios.own(places)
        if not has_exposure(self.scenarios.encoder):
            return family.draw(rng, eta, trials[:, None], own)
        with np.errstate(divide="ignore"):
            eta = eta + np.log(units)[:, None]
        counts = family.draw(rng, np.minimum(eta, _LARGEST), trials[:, None], own)
        if eta.max() <= _LARGEST:
            return counts
        with np.errstate(over="ignore"):
            return counts * np.where(counts > 0, exp(np.maximum(eta - _LARGEST, 0)), 0)
