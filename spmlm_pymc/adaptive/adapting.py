"""The locally adaptive model: learn W from the data."""

from dataclasses import replace
from numbers import Integral, Real
from typing import Any

import numpy as np
from scipy import sparse

from spmlm_pymc._messages import ConvergenceWarning, InputError, examples, unknown, warn
from spmlm_pymc._types import Array
from spmlm_pymc.adaptive.pruning import Round, prune
from spmlm_pymc.adaptive.result import Adaptation, AdaptiveFit
from spmlm_pymc.adaptive.rules import RULES
from spmlm_pymc.analysis.diagnostics.checks import checked
from spmlm_pymc.analysis.intervals import check_probability
from spmlm_pymc.analysis.posterior import find_term
from spmlm_pymc.backend import Model, additions_of, model_of, spec_of
from spmlm_pymc.fitting.sampling import read_options, sample
from spmlm_pymc.priors import Fixed
from spmlm_pymc.samplers import Gibbs
from spmlm_pymc.spec import ModelSpec
from spmlm_pymc.structures import Spatial

_MANY = 0.05  # the share of cut borders beyond which the intervals are much too narrow


def adapt(
    model: Model,
    *,
    rule: str = "intervals",
    prob: float = 0.95,
    fdr: float = 0.05,
    max_rounds: int = 50,
    term: str | None = None,
    group: str | None = None,
    **fit_options: Any,
) -> AdaptiveFit:
    """Find the borders across which the effects step, and fit the model without those links.

    Each round fits the model, and a rule says which of the original borders to cut. The loop stops when a round gives
    a W that an earlier round gave. Of a cycle it keeps the W whose effects have the least Moran's I.

    Parameters
    ----------
    model
        From any factory, with a spatial structure.
    rule
        "intervals" is the rule of Dong et al. (2019): cut wherever two neighbours clearly differ. It also cuts where
        the effects are only rough, and the final intervals are then too narrow. It warns if it cuts over 5%.
        "steps" cuts only where a difference is too large for the smooth prior.
    prob
        For "intervals": the probability of the intervals, which are those of the effects about their mean.
    fdr
        For "steps": the false discovery rate, which is the expected share of the cut borders that are no steps.
    max_rounds
        After this many rounds it warns, and keeps the last W.
    term, group
        The effect to cut on. By default the first term of the only spatial group.
    fit_options
        The keywords of `fit`, for the final fit.

    Returns
    -------
    Fit
        With `.history`, `.areas`, `.boundaries()` and `.plot_boundaries()` besides.

    Examples
    --------
    >>> import spmlm_pymc as spmlm
    >>> sales = spmlm.datasets.simulated_sales()
    >>> model = spmlm.area_lag(sales.formula, sales.data, sales.areas)
    >>> result = adapt(model, rule="steps", random_seed=1, progressbar=False)
    >>> result.history.stop.iloc[-1]
    'fixed point'
    """
    spec = spec_of(model)
    level = _level(rule, prob, fdr)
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
    if settings.prior_only:
        raise InputError("adapt finds boundaries in the data, so it takes no prior_only. Pass that to fit.")
    settings.require_room(spec, copies=1.5)
    judge, gibbs = RULES[rule](structure, name, term, level), Gibbs()
    tune = 100 if spec.is_gaussian and sampler != "nuts" else settings.tune
    brief = replace(settings, draws=judge.draws(spec.is_gaussian) // 4, tune=tune, chains=4, progressbar=False)

    def linked(weights: sparse.csr_array) -> ModelSpec:
        return spec.on(name, structure.areas.with_weights(weights))

    def refit(weights: sparse.csr_array | None, before: Array) -> Round:
        if weights is not None:
            settings.say(f"Refitting with {weights.nnz:,} of the {structure.links.nnz:,} links.")
            present = linked(weights)
        elif judge.starts_independent:
            present = _without_lambda(linked(sparse.csr_array(structure.links.shape)), name)
        else:
            present = linked(structure.links)
        found = sample(model_of(present), sampler, brief, gibbs)
        lam = found.posterior.get(present.group(name).variable("lambda"), np.nan)
        return Round(*judge(found, before), float(np.mean(lam)))

    weights, history = prune(structure.links, refit, max_rounds)
    if history.stop.iloc[-1] == "max_rounds":
        warn(
            f"W was still changing after max_rounds={max_rounds}. The fit that is returned has the last round's W, "
            f"with {history.cut.iloc[-1]:,} borders cut. Raise max_rounds= to go on.",
            ConvergenceWarning,
        )
    n_cut, n_borders = history.cut[history.chosen].item(), len(judge.a)
    if rule == "intervals" and n_cut > _MANY * n_borders:
        warn(
            f"adapt cut {n_cut:,} of the {n_borders:,} borders ({n_cut / n_borders:.0%}), so this fit's intervals are "
            "too narrow, most of all those of area-level covariates. The paper's rule cuts wherever neighbours differ, "
            'even if the effects are only rough. rule="steps" cuts only where they differ too much for the prior.'
        )
    final = checked(sample(model_of(linked(weights)), sampler, settings, gibbs))
    return AdaptiveFit(final, Adaptation(name, term, prob, structure.links, history, rule, fdr, judge.q_values))


def _level(rule: str, prob: float, fdr: float) -> float:
    """The number that the rule reads. The other would have no effect, so a change to it is refused."""
    if not isinstance(rule, str) or rule not in RULES:
        raise unknown("rule", rule, RULES)
    check_probability(prob)
    if not (isinstance(fdr, Real) and 0 < fdr < 1):
        raise InputError(f"fdr is a false discovery rate between 0 and 1, not {fdr!r}. For 5%, pass 0.05.")
    defaults = adapt.__kwdefaults__ or {}
    if rule == "intervals" and fdr != defaults["fdr"]:
        raise InputError('fdr= belongs to rule="steps". Pass that as well, or leave it out.')
    if rule == "steps" and prob != defaults["prob"]:
        raise InputError('prob= belongs to rule="intervals". Under rule="steps", set fdr= instead.')
    return fdr if rule == "steps" else prob


def _spatial_group(spec: ModelSpec, name: str | None) -> tuple[str, Spatial]:
    groups = spec.groups if name is None else [spec.group(name)]
    spatial = [(one.name, one.structure) for one in groups if isinstance(one.structure, Spatial)]
    if len(spatial) > 1:
        raise InputError(f"The groups {examples(dict(spatial))} are all spatial. Choose one with group=.")
    if not spatial and any(one.panel for one in groups):
        raise InputError(
            "adapt compares one effect for each area, and SpaceTime has one for each period. Adapt a spatial term such "
            "as (1 | area), then build SpaceTime on the result's .areas."
        )
    if not spatial or not spatial[0][1].links.nnz:
        raise InputError(
            "adapt needs effects with a spatial structure, on areas that have borders to cut. "
            "Use a model such as area_lag, mlcar or hsar."
        )
    if not spec.products.partitions(spatial[0][0]):
        raise InputError(
            f"adapt compares the rows on two sides of a border, so each row must lie in one {spatial[0][0]!r}."
        )
    return spatial[0]


def _without_lambda(spec: ModelSpec, name: str) -> ModelSpec:
    """Without links λ means nothing, so fix it."""
    group = spec.group(name)
    fixed = {one.name: Fixed(0.0 if one.support.contains(0) else 0.5) for one in group.structure.parameters}
    return replace(spec, groups=tuple(replace(one, dependence=fixed) if one is group else one for one in spec.groups))
