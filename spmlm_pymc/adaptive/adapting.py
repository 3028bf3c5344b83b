"""The locally adaptive model: learn W from the data."""

from dataclasses import replace
from numbers import Integral
from typing import Any

import numpy as np
from scipy import sparse

from spmlm_pymc._messages import ConvergenceWarning, InputError, examples, warn
from spmlm_pymc.adaptive.pruning import prune
from spmlm_pymc.adaptive.result import Adaptation, AdaptiveFit
from spmlm_pymc.analysis.posterior import check_probability, find_term
from spmlm_pymc.fitting.sampling import checked, read_options, sample
from spmlm_pymc.samplers import Gibbs, Moments, centred_moments
from spmlm_pymc.spec import ModelSpec
from spmlm_pymc.structures import Spatial
from spmlm_pymc.zoo import Model, additions_of, model_of, spec_of

# Draws in a round, over all chains. Rao-Blackwellised intervals need few.
_GAUSSIAN_DRAWS, _OTHER_DRAWS = 512, 4000


def adapt(
    model: Model,
    *,
    prob: float = 0.95,
    max_rounds: int = 50,
    term: str | None = None,
    group: str | None = None,
    **fit_options: Any,
) -> AdaptiveFit:
    """Cut the borders across which the effects clearly differ, and fit the model with what is left (Dong et al. 2019).

    It starts from independent effects. Each round cuts, from the original W, every border whose two intervals are
    disjoint, and refits. It stops when W repeats; of a cycle it keeps the W whose effects have the least Moran's I.
    W is estimated from the same data as the effects, so the final intervals are too narrow. Where many borders are cut,
    those of area-level covariates are far too narrow: take them from `fit` on the original W.

    Parameters
    ----------
    model
        From any factory, with a spatial structure.
    prob
        The probability of the intervals, which are those of the effects about their mean.
    max_rounds
        After this many rounds it warns, and keeps the last W.
    term, group
        The effect to cut on. By default the first term of the only spatial group.
    fit_options
        Those of `fit`, for the final fit.

    Returns
    -------
    Fit
        With `.history`, `.areas`, `.boundaries()` and `.plot_boundaries()` besides.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> sales = spmlm.datasets.simulated_sales()
    >>> result = adapt(spmlm.area_lag(sales.formula, sales.data, sales.areas), random_seed=1, progressbar=False)
    >>> result.history.stop.iloc[-1]
    'fixed point'
    """
    spec = spec_of(model)
    check_probability(prob)
    if not isinstance(max_rounds, Integral) or max_rounds < 1:
        raise InputError(f"max_rounds must be a whole number of at least 1, not {max_rounds!r}.")
    if added := additions_of(model):
        raise InputError(
            f"adapt builds the model anew in each round, and would lose {examples(added)}. "
            "Adapt the model as the factory made it, then build yours on the result's .areas."
        )
    name, structure = _spatial_group(spec, group)
    _, term = find_term(spec, term, name)
    sampler, settings = read_options(fit_options)
    settings.require_room(spec, copies=1.5)
    n_draws = _GAUSSIAN_DRAWS if spec.family.conjugate else _OTHER_DRAWS
    tune = 100 if spec.family.conjugate and sampler != "nuts" else settings.tune
    brief, gibbs = replace(settings, draws=n_draws // 4, tune=tune, chains=4, progressbar=False), Gibbs()

    def linked(weights: sparse.csr_array) -> ModelSpec:
        return spec.on(name, structure.areas.with_weights(weights))

    def refit(weights: sparse.csr_array | None) -> tuple[Moments, float]:
        if weights is None:
            present = _without_lambda(linked(sparse.csr_array(structure.links.shape)), name)
        else:
            present = linked(weights)
            settings.say(f"Refitting with {weights.nnz:,} of the {structure.links.nnz:,} links.")
        posterior = sample(model_of(present), sampler, brief, gibbs).posterior
        lam = posterior.get(present.group(name).variable("lambda"), np.nan)
        return centred_moments(present, posterior, present.group(name), term, settings.threads), float(np.mean(lam))

    weights, history = prune(structure.links, refit, prob, max_rounds)
    if history.stop.iloc[-1] == "max_rounds":
        warn(
            f"W was still changing after max_rounds={max_rounds}. The fit that is returned has the last round's W, "
            f"with {history.cut.iloc[-1]:,} borders cut. Raise max_rounds= to go on.",
            ConvergenceWarning,
        )
    final = checked(sample(model_of(linked(weights)), sampler, settings, gibbs))
    return AdaptiveFit(final, Adaptation(name, term, prob, structure.links, history))


def _spatial_group(spec: ModelSpec, name: str | None) -> tuple[str, Spatial]:
    groups = spec.groups if name is None else [spec.group(name)]
    spatial = [(one.name, one.structure) for one in groups if isinstance(one.structure, Spatial)]
    if len(spatial) > 1:
        raise InputError(f"The groups {examples(dict(spatial))} are all spatial. Choose one with group=.")
    if not spatial and any(one.structure.panel for one in groups):
        raise InputError(
            "adapt compares one effect for each area, and SpaceTime has one for each period. Adapt a spatial term such "
            "as (1 | area), then build SpaceTime on the result's .areas."
        )
    if not spatial or not spatial[0][1].links.nnz:
        raise InputError(
            "adapt needs effects with a spatial structure, on areas that have borders to cut. "
            "Use a model such as area_lag, mlcar or hsar."
        )
    return spatial[0]


def _without_lambda(spec: ModelSpec, name: str) -> ModelSpec:
    """Without links λ means nothing, so fix it."""
    group = spec.group(name)
    value = 0.0 if group.structure.admits(0) else 0.5
    fixed = {kind: replace(prior, fixed=value) for kind, prior in group.dependence.items()}
    return replace(spec, groups=tuple(replace(one, dependence=fixed) if one is group else one for one in spec.groups))
