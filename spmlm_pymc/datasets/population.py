"""An invented finite population, with its census and surveys of it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd
from scipy import special

from spmlm_pymc._keywords import checks_keywords
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.datasets.city import City
from spmlm_pymc.datasets.dataset import Dataset
from spmlm_pymc.datasets.simulated import areas_of, check_size
from spmlm_pymc.geography import Areas

_AGES = ["18-34", "35-59", "60+"]
_REACHED = np.array([0.6, 1.0, 1.8])  # the survey's sampling rate in each age group, up to a factor
_LOG_ODDS = np.array([[0.1, -0.7], [-0.3, -1.1], [-1.0, -1.8]])  # of smoking, by age and by degree


@checks_keywords
def simulated_smoking(*, n_areas: int = 80, n_rows: int = 4000, random_seed: int | None = 0) -> Dataset:
    """A simulated survey of smoking in an invented city, with the city's census.

    The survey is stratified by `age`, and samples the old at three times the rate of the young. One area in twenty has
    no respondents. `census` counts the `people` of each `area`, `age` and `degree`. `truth["share"]` is the share of
    each area's people who smoke.

    Examples
    --------
    >>> smoking = simulated_smoking()
    >>> smoking.data.columns.tolist(), smoking.census.shape
    (['area', 'age', 'degree', 'smokes', 'weight'], (480, 4))
    """
    check_size(n_areas, n_rows, "n_rows")
    rng = np.random.default_rng(random_seed)
    people = People.draw(n_areas, rng)
    return Dataset(
        people.survey(n_rows, rng),
        people.areas,
        formula="smokes ~ age + degree + (1 | area)",
        credit="A simulated survey and census of an invented city. Nothing here is real.",
        truth={"share": people.shares},
        family="bernoulli",
        census=people.census,
    )


@dataclass(frozen=True, eq=False)
class People:
    areas: Areas
    census: pd.DataFrame
    smokers: Array  # in each cell of the census
    surveyed: Array  # whether the survey reaches each cell

    @classmethod
    def draw(cls, n_areas: int, rng: np.random.Generator) -> "People":
        city = City.draw(n_areas, rng)
        areas = areas_of(city, "area", pd.DataFrame({"region": np.where(city.places[:, 1] > 0, "North", "South")}))
        ages = special.softmax(np.outer(city.surface(2, rng), [-0.4, 0, 0.4]) + np.array([0, 0.3, -0.2]), axis=1)
        degree = special.expit(0.8 * city.surface(2, rng) - 0.5)
        mix = ages[:, :, None] * np.column_stack([1 - degree, degree])[:, None]
        people = rng.poisson(8000 * rng.lognormal(0, 0.35, n_areas)[:, None, None] * mix).ravel()
        effects = 0.35 * city.surface(2.5, rng) + rng.normal(0, 0.15, n_areas)
        smokers = rng.binomial(people, special.expit(effects[:, None, None] + _LOG_ODDS).ravel())
        cells = pd.MultiIndex.from_product([areas.ids, _AGES, [0, 1]], names=["area", "age", "degree"])
        surveyed = np.repeat(rng.permutation(n_areas) >= n_areas // 20, _LOG_ODDS.size)
        return cls(areas, cells.to_frame(index=False).assign(people=people), smokers, surveyed)

    @property
    def shares(self) -> pd.Series:
        totals = self.census.assign(smokers=self.smokers).groupby("area")[["smokers", "people"]].sum()
        return totals["smokers"] / totals["people"]

    def survey(self, n_rows: int, rng: np.random.Generator) -> pd.DataFrame:
        """A simple random sample of each age group, without replacement."""
        frame = pd.concat([self.census.assign(smokes=1), self.census.assign(smokes=0)], ignore_index=True)
        counts = np.append(self.smokers, self.census["people"] - self.smokers) * np.tile(self.surveyed, 2)
        age = pd.Index(_AGES).get_indexer(frame["age"])
        totals = np.bincount(age, counts)
        sizes = np.diff(np.round(n_rows * np.cumsum([0, *totals * _REACHED]) / (totals @ _REACHED))).astype(int)
        if not np.all((sizes >= 2) & (sizes <= totals)):
            raise InputError(
                f"n_rows must give each age group from 2 respondents to all its people, and {n_rows} does not."
            )
        drawn = sum(rng.multivariate_hypergeometric(counts * (age == one), size) for one, size in enumerate(sizes))
        frame = frame.drop(columns="people").assign(weight=(totals / sizes)[age])
        return frame.iloc[rng.permutation(np.repeat(frame.index, drawn))].reset_index(drop=True)
