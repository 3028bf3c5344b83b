"""What a fit returns."""

import os
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from spmlm_pymc._compat import container, set_group
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc.analysis import diagnostics, likelihood, prediction, summaries, variogram
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.posterior import find_term
from spmlm_pymc.geography import Weights
from spmlm_pymc.results.plots import Plots
from spmlm_pymc.results.seeds import Seed, as_seed
from spmlm_pymc.storage import netcdf
from spmlm_pymc.storage.recipe import recipe_of
from spmlm_pymc.zoo import Model, model_of


class Fit(Plots):
    """A model's posterior draws. `fit`, `adapt` and `load` make one.

    Every interval is equal-tailed, with probability `prob`.
    """

    def __init__(self, inference: Inference, model: Model | None = None) -> None:
        self._inference, self._model = inference, model

    @property
    def info(self) -> dict[str, Any]:
        """How the draws were made: the sampler, its settings, the seed and the libraries' versions."""
        return dict(self._inference.info)

    @property
    def model(self) -> Model:
        """The PyMC model, for `pm.sample_posterior_predictive` and the like."""
        if self._model is None:
            if added := self._inference.info.get("added"):
                raise InputError(
                    f"You had added {examples(added)} to this fit's model. A saved or pickled fit keeps their draws, "
                    "but not their code. Run the code that built the model again, and use it with this fit's .idata."
                )
            self._model = model_of(self._spec)
        return self._model

    @cached_property
    def idata(self) -> Any:
        """The draws, in the installed ArviZ's own container."""
        return container(**self._inference.groups)

    def summary(self, prob: float = 0.95) -> pd.DataFrame:
        """Every parameter but the effects, with its effective sample size and R-hat.

        `vpc_{group}` is the variance partition coefficient. Under a logit or log link, the odds or rate ratios follow.
        """
        return summaries.summary(self._spec, self._posterior, prob)

    def effects(
        self, term: str | None = None, *, group: str | None = None, total: bool = False, prob: float = 0.95
    ) -> pd.DataFrame:
        """One term's effect in each area, by id, and the number of rows there.

        Parameters
        ----------
        term
            By default the first, which is the intercept if there is one.
        group
            Needed only where several groups have the term.
        total
            Adds the term's fixed coefficient.
        """
        return summaries.effects(self._spec, self._posterior, *find_term(self._spec, term, group), total, prob)

    def impacts(self, prob: float = 0.95) -> pd.DataFrame:
        """The direct, indirect and total impact of each covariate that acts through a lag, exact for each draw.

        Those of the rows' covariates are on the outcome, and those of the areas' covariates on θ.
        """
        return summaries.impacts(self._spec, self._posterior, prob)

    def predict(
        self,
        data: Any,
        *,
        prob: float = 0.95,
        lag: Weights | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Predictions for new rows, on the scale of the formula's left side, under the index of `data`.

        `mean`, `sd`, `lower` and `upper` describe the expected outcome, and `new_sd`, `new_lower` and `new_upper` a
        new observation of it. A row that lacks a predictor gets NaN.

        For an ordinal outcome there is instead a column for each category, with its probability.

        Parameters
        ----------
        data
            A DataFrame or a file's path, with the predictors and any offset, exposure or trials. An area of the map
            uses its effect even if it had no rows. An unseen group without a map draws its effect from the prior.
        lag
            The weights among the new rows, which a model with a lag needs. No observed outcome is used.
        draws
            Use about this many evenly spaced draws, to save time and memory. By default, all.
        random_seed
            For the new observations and the unseen groups.

        Examples
        --------
        >>> import spmlm_pymc as spmlm
        >>> us = spmlm.datasets.us_income()
        >>> fit = spmlm.fit(spmlm.mlcar(us.formula, us.data, us.areas), random_seed=1, progressbar=False)
        >>> fit.predict(pd.DataFrame({"state": ["Ohio", "Utah"], "decade": [4.0, 4.0]})).shape
        (2, 7)
        """
        return prediction.predict(self._spec, self._posterior, data, prob, lag, draws, as_seed(random_seed))

    def log_likelihood(self) -> xr.DataArray:
        """Each row's log-density under each draw, as (chain, draw, row). With a lag, it is given the other rows.

        It also joins `idata`, for `az.loo` and `az.compare`. `row` counts the fitted rows from 0.
        """
        values = likelihood.log_likelihood(self._spec, self._posterior)
        set_group(self.idata, "log_likelihood", values.to_dataset())
        return values

    def pointwise(self) -> pd.DataFrame:
        """Each row's part in `compare`, by the rows' index: `elpd_loo`, `pareto_k`, `cpo` and more."""
        return self._inference.criteria.pointwise.copy()

    def residuals(self, *, pearson: bool = False) -> pd.Series:
        """The outcome less its expected value at the posterior means, with ρWy counted among the predictors.

        `pearson` divides each by the outcome's standard deviation in that row.
        """
        return diagnostics.residuals(self._spec, self._posterior, bool(pearson))

    def moran(
        self,
        term: str | None = None,
        *,
        group: str | None = None,
        weights: Weights | None = None,
        permutations: int = 999,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Moran's `I` of the effects' means and of the residuals, its `expected` value and a permutation `p_value`.

        The test is esda's: one-sided, towards the side on which I lies. Under a link the residuals are Pearson's.

        Parameters
        ----------
        term, group
            One term's effects, or "residuals". By default every term of every group that has a map, and the residuals.
        weights
            Among the fitted rows, for the residuals. By default the lag's. Without either, each area's mean residual
            is tested over the map.

        Examples
        --------
        >>> import spmlm_pymc as spmlm
        >>> us = spmlm.datasets.us_income()
        >>> fit = spmlm.fit(spmlm.mlm(us.formula, us.data, us.areas), random_seed=1, progressbar=False)
        >>> fit.moran().index.tolist()
        ['theta_state[Intercept]', 'theta_state[decade]', 'residuals[state]']
        """
        return diagnostics.moran(self._spec, self._posterior, term, group, weights, permutations, as_seed(random_seed))

    def vif(self) -> pd.Series:
        """The variance inflation factor of each fixed column but the intercept: 1/(1 − R²) on the other columns."""
        return diagnostics.vif(self._spec)

    def variogram(
        self, coords: Any, *, bins: int = 15, max_distance: float | None = None, random_seed: Seed = 0
    ) -> pd.DataFrame:
        """For each bin of distance: the mean `distance` and `semivariance` of the residuals, over so many `pairs`.

        Where it levels off suggests a kernel's threshold. Above 8,192 rows it takes a random sample of the pairs.

        Parameters
        ----------
        coords
            Projected coordinates: two columns or points under the data's index, such as ``data[["x", "y"]]``, or an
            (N, 2) array in the order of the fitted rows.
        max_distance
            By default a third of the diagonal of the box around the rows.
        """
        values = diagnostics.residuals(self._spec, self._posterior).to_numpy()
        return variogram.variogram(self._spec, values, coords, bins, max_distance, as_seed(random_seed))

    def save(self, path: str | os.PathLike[str]) -> None:
        """Write one netCDF file, which `load` reads and ArviZ opens. A failed write leaves any old file as it was.

        The file contains the fitted rows, in the columns that the model reads, and the areas' whole table.
        """
        netcdf.write(path, self._inference.groups, self._record())

    def _record(self) -> dict[str, Any]:
        """All that a file needs besides the draws."""
        return {"model": recipe_of(self._spec), "info": self._inference.info}

    def __getstate__(self) -> dict[str, Any]:
        return {**{name: value for name, value in vars(self).items() if name != "idata"}, "_model": None}


def inference_of(fit: Fit) -> Inference:
    """What the rest of the package works with. `Fit` has no such attribute, because all of its names are public."""
    return fit._inference
