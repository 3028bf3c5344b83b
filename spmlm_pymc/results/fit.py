"""What a fit returns."""

import os
from functools import cached_property
from typing import Any

import pandas as pd
import xarray as xr

from spmlm_pymc._compat import container, set_group
from spmlm_pymc._keywords import checks_keywords
from spmlm_pymc._messages import InputError, examples
from spmlm_pymc.analysis.criteria.loo.groups import find_labels
from spmlm_pymc.analysis.diagnostics import residuals, variogram
from spmlm_pymc.analysis.diagnostics.checks import checked
from spmlm_pymc.analysis.estimates import impacts, summaries
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.posterior import find_term
from spmlm_pymc.analysis.prediction import new_rows
from spmlm_pymc.analysis.prediction.neighbours import Neighbours
from spmlm_pymc.backend import Model, model_of
from spmlm_pymc.geography import Weights
from spmlm_pymc.results.answers import Answers
from spmlm_pymc.results.estimates import Estimates
from spmlm_pymc.results.importing import inference_from
from spmlm_pymc.results.periods import Periods
from spmlm_pymc.results.plots import Plots
from spmlm_pymc.results.seeds import Seed, as_seed
from spmlm_pymc.results.surfaces import Surfaces
from spmlm_pymc.storage import netcdf
from spmlm_pymc.storage.recipe import recipe_of


@checks_keywords
class Fit(Plots, Surfaces, Periods, Estimates, Answers):
    """A model's posterior draws. `fit`, `adapt`, `load` and `Fit.from_idata` make one.

    Every interval is equal-tailed, with probability `prob`.
    """

    def __init__(self, inference: Inference, model: Model | None = None) -> None:
        self._inference, self._model = inference, model

    @classmethod
    def from_idata(cls, idata: Any, model: Model) -> "Fit":
        """A fit from the draws of `pm.sample`, or of any other sampler.

        Labelled dimensions are matched by their labels. Draws of another model, or of other rows, are refused.

        Parameters
        ----------
        idata
            ArviZ's container, or its posterior as a Dataset. It needs every free variable of the model.
        model
            The model that was sampled, from any of the factories.
        """
        return Fit(checked(inference_from(idata, model)), model)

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

        `vpc_{group}` is the group's share of the variance. Under a logit or log link, the odds or rate ratios follow,
        for the coefficients that give one. For any other comparison, use `contrast`.
        """
        return summaries.summary(self._spec, self._posterior, prob)

    def effects(
        self, term: str | None = None, *, group: str | None = None, total: bool = False, prob: float = 0.95
    ) -> pd.DataFrame:
        """One term's effect in each area, by id, and the number of rows there. Under `SpaceTime`, by area and period.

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

        Those of the rows' covariates are on the outcome, and those of the areas' covariates on θ. The table's heading
        says which. Each impact is that of one term. For a column that several terms read, use `slopes`.
        """
        return impacts.impacts(self._spec, self._posterior, prob)

    def predict(
        self,
        data: Any,
        *,
        original_scale: bool | str = False,
        prob: float = 0.95,
        lag: Weights | None = None,
        error: Weights | None = None,
        given: str | None = None,
        draws: int | None = None,
        random_seed: Seed = 0,
    ) -> pd.DataFrame:
        """Predictions for new rows, on the scale of the formula's left side, under the index of `data`.

        `mean`, `sd`, `lower`, `upper` and `median` describe the expected outcome, and `new_sd`, `new_lower` and
        `new_upper` a new observation of it. A row that lacks a predictor gets NaN.

        For an ordinal outcome there is instead a column for each category, with its probability.

        Parameters
        ----------
        data
            A DataFrame or a file's path, with the predictors and any offset, exposure or trials. An area of the map
            uses its effect even if it had no rows. An unseen group without a map draws its effect from the prior.
            A later period under `AR1`, a walk or `SpaceTime` is forecast.
        original_scale
            As in `aggregate`. The interval of a new observation is then on that scale too.
        lag, error
            The weights among the new rows, which a model with a lag needs. If the model has one set of weights, either
            keyword serves. A panel uses the model's own weights among its areas, unless you pass others.
        given
            "fitted" makes the prediction conditional on the fitted outcomes. The weights then cover both the fitted
            rows and the new ones. By default no observed outcome is used. The model's own rows without an outcome
            need no weights, and under a lag they are predicted given the others by default.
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
        (2, 8)
        """
        near = Neighbours(lag, error, given)
        return new_rows.predict(
            self._spec, self._posterior, data, prob, near, draws, as_seed(random_seed), original_scale
        )

    def log_likelihood(self, *, integrated: bool = False, leave_out: str | None = None) -> xr.DataArray:
        """Each row's log-density under each draw, as (chain, draw, row). Among linked rows, it is given the others.

        It also joins `idata`, for `az.loo` and `az.compare`. `row` counts the fitted rows from 0.

        Parameters
        ----------
        integrated
            Gives the densities that `compare` uses, in which an effect that leans on the row is integrated out.
            They serve LOO, and not WAIC.
        leave_out
            As in `compare`. The last dimension is then that group.
        """
        values = self._inference.densities(self._labels(leave_out), bool(integrated))
        set_group(self.idata, "log_likelihood", values.to_dataset())
        return values

    def pointwise(self, *, leave_out: str | None = None) -> pd.DataFrame:
        """Each row's part in `compare`, by the rows' index: `elpd_loo`, `pareto_k`, `cpo` and more.

        With `leave_out`, it is each area's part, by id. `refitted` marks those that were scored by an exact refit.
        """
        labels = self._labels(leave_out)
        return (self._inference.criteria.pointwise if labels is None else self._inference.left_out(labels)).copy()

    def _labels(self, leave_out: str | None) -> pd.Series | None:
        return None if leave_out is None else find_labels([self._spec], leave_out)[0]

    def residuals(self, *, pearson: bool = False) -> pd.Series:
        """The outcome less its expected value at the posterior means, with ρWy counted among the predictors.

        Under spatial errors, what the neighbours' residuals explain is taken away too.

        `pearson` divides each by the outcome's standard deviation in that row.
        """
        return residuals.residuals(self._spec, self._posterior, bool(pearson))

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

        The test is esda's: one-sided, towards the side on which I lies. Under a link or `sigma=` the residuals
        are Pearson's.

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
        return residuals.moran(self._spec, self._posterior, term, group, weights, permutations, as_seed(random_seed))

    def vif(self) -> pd.Series:
        """The variance inflation factor of each fixed column but the intercept: 1/(1 − R²) on the other columns."""
        return residuals.vif(self._spec)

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
        values = residuals.residuals(self._spec, self._posterior).to_numpy()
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
