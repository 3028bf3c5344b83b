"""The rows of coefficients, standard deviations and other parameters."""

import math
from collections.abc import Iterator, Mapping
from itertools import permutations
from typing import NamedTuple

import numpy as np

from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.analysis.intervals import STATISTICS, statistics
from spmlm_pymc.analysis.posterior import scalars
from spmlm_pymc.display.sheets import Cell
from spmlm_pymc.reporting.tabulation.hiding import Hidden
from spmlm_pymc.reporting.tabulation.parts import Part, in_models, in_words, section
from spmlm_pymc.results import Fit, inference_of
from spmlm_pymc.spec import ModelSpec

_RATIOS = {"odds_ratio": "Odds ratios", "rate_ratio": "Rate ratios"}
_COEFFICIENTS, _SPREADS, _OTHERS = "Coefficients", "Standard deviations", "Other parameters"
_NAMES = {
    "rho": "Spatial lag ρ",
    "rho_e": "Spatial errors ρ",
    "alpha": "Shape α",
    "nu": "Degrees of freedom ν",
    "zero_share": "Share of extra zeros",
}
_OF_GROUPS = {"lambda": "Dependence λ", "phi": "Dependence φ", "range": "Range", "vpc": "Share of variance"}
_MOST_DECIMALS = 6  # beyond which a number gets an exponent


class Estimate(NamedTuple):
    centre: float
    lower: float
    upper: float
    mark: str = ""


def estimates_part(fits: Mapping[str, Fit], hidden: Hidden, prob: float, digits: int | None, ratios: bool) -> Part:
    found: dict[str, dict[str, dict[str, Estimate]]] = {
        heading: {} for heading in (_COEFFICIENTS, *_RATIOS.values(), _SPREADS, _OTHERS)
    }
    for model, fit in fits.items():
        for heading, label, estimate in _estimates(fit, hidden.of_model(model), prob, ratios):
            found[heading].setdefault(label, {})[model] = estimate
    if ratios and not any(found[heading] for heading in _RATIOS.values()):
        raise InputError(
            "ratios=True needs a coefficient whose exponential is an odds or rate ratio, as under a logit or log link, "
            "and the table has none. Leave it out."
        )
    for heading, last in ((_SPREADS, "(residual)"), (_OTHERS, _OF_GROUPS["vpc"])):
        found[heading] = dict(sorted(found[heading].items(), key=lambda row: last in row[0]))
    sections = [
        section(heading, {label: _cells(row, digits) for label, row in rows.items()}, fits)
        for heading, rows in found.items()
    ]
    means = "Means" if any(inference_of(fit).prior_only for fit in fits.values()) else "Posterior means"
    centres = f"{means}, and medians of ratios," if ratios else f"{means},"
    notes = [f"{centres} with {100 * prob:g}% equal-tailed credible intervals in brackets."]
    if any(estimate.mark for rows in found.values() for row in rows.values() for estimate in row.values()):
        notes.append("† marks a median, where a few extreme draws would decide the mean.")
    return Part(sections, notes + list(_meanings({name: inference_of(fit).spec for name, fit in fits.items()})))


def _estimates(fit: Fit, hidden: set[str], prob: float, ratios: bool) -> Iterator[tuple[str, str, Estimate]]:
    """The heading, label and estimate of each row of `Fit.summary`, with standard deviations in place of variances."""
    inference, summary = inference_of(fit), fit.summary(prob)
    draws, labels = dict(scalars(inference.spec, inference.posterior)), _labels(inference.spec)
    for name, row in summary.iterrows():
        kind, _, inside = str(name).removesuffix("]").partition("[")
        heading, label = labels.get(name, (_OTHERS, _NAMES.get(name, name)))
        if kind in _RATIOS or (kind == "beta" and inside in hidden):
            continue
        if name not in draws:  # what the summary derives, such as a share of the variance
            yield heading, label, Estimate(row["mean"], row["lower"], row["upper"])
        elif kind == "beta":
            ratio = next((one for one in _RATIOS if ratios and f"{one}[{inside}]" in summary.index), None)
            if ratio:  # Its label says so too, since a DataFrame and a CSV file have no headings.
                figures = summary.loc[f"{ratio}[{inside}]", ["median", "lower", "upper"]]
                yield _RATIOS[ratio], f"{inside} ({ratio.replace('_', ' ')})", Estimate(*figures)
            else:
                yield _COEFFICIENTS, inside, _estimate(draws[name], prob)
        elif kind == "cutpoints":
            yield _OTHERS, f"Cutpoint ({inside})", _estimate(draws[name], prob)
        else:
            yield heading, label, _estimate(np.sqrt(draws[name]) if heading == _SPREADS else draws[name], prob)


def _estimate(draws: Array, prob: float) -> Estimate:
    found = dict(zip(STATISTICS, statistics(draws.reshape(1, -1), prob)[0], strict=True))
    centre, mark = ("median", "†") if found["unstable"] else ("mean", "")
    return Estimate(found[centre], found["lower"], found["upper"], mark)


def _labels(spec: ModelSpec) -> dict[str, tuple[str, str]]:
    """The heading and label of the parameters that are named after a group, or that are variances."""
    labels = {"sigma2_e": (_SPREADS, "SD (residual)" if spec.is_gaussian else "Scale (residual)")}
    for name in spec.encoder.spread.coefficients if spec.encoder.spread else ():
        labels[f"beta_sigma[{name}]"] = _OTHERS, f"Log {'SD' if spec.is_gaussian else 'scale'} (residual): {name}"
    for group in spec.groups:
        for term in group.terms:
            slope = f": {term}" * (term != "Intercept")
            labels[f"{group.variable('sigma2')}[{term}]"] = _SPREADS, f"SD ({group.name}{slope})"
        for pair in permutations(group.terms, 2):
            both = ", ".join(sorted(pair, key=lambda term: (term != "Intercept", term)))
            label = f"Correlation ({group.name}: {both})"
            labels[f"{group.variable('corr')}[{','.join(pair)}]"] = _OTHERS, label
        labels |= {group.variable(kind): (_OTHERS, f"{words} ({group.name})") for kind, words in _OF_GROUPS.items()}
        for covariates in spec.variables.get(group.variable("gamma"), {}).values():
            labels |= {f"{group.variable('gamma')}[{x}]": (_COEFFICIENTS, f"{x} ({group.name})") for x in covariates}
    return labels


def _meanings(specs: Mapping[str, ModelSpec]) -> Iterator[str]:
    """Footnotes for the figures that a reader could take for something else."""
    kinds = dict.fromkeys(type(group.structure).__name__ for spec in specs.values() for group in spec.groups)
    if conditional := [kind for kind in kinds if kind in ("ICAR", "Leroux", "ProperCAR", "SAR", "SpaceTime")]:
        yield f"Under {in_words(conditional)}, an SD is a scale given the neighbours, not the spread of the effects."
    if "Curve" in kinds:
        yield "For a curve s(x), the coefficient of x is its overall trend, and the SD is the scale of its bends."
    lagged = [
        name
        for name, spec in specs.items()
        if spec.dependence.lag or any(group.variable("gamma") in spec.variables for group in spec.groups)
    ]
    if lagged:
        yield f"The coefficients{in_models(lagged, specs)} leave out what comes back through the spatial lag."


def _cells(row: Mapping[str, Estimate], digits: int | None) -> dict[str, Cell]:
    """A row's cells share their decimals, unless one would get two more than it needs."""
    needed = {model: _decimals(estimate) for model, estimate in row.items()}
    most = max(needed.values())
    return {
        model: _cell(estimate, min(most, needed[model] + 1) if digits is None else digits, digits is None)
        for model, estimate in row.items()
    }


def _decimals(estimate: Estimate) -> int:
    """Enough for two digits of the interval's width, and at least two for a number under 10."""
    width = estimate.upper - estimate.lower or abs(estimate.centre)
    needed = 1 - math.floor(math.log10(width)) if 0 < width < math.inf else 0
    return max(needed, 2 if abs(estimate.centre) < 10 else 0)


def _cell(estimate: Estimate, decimals: int, may_scale: bool) -> Cell:
    def number(value: float) -> str:
        if (may_scale and decimals > _MOST_DECIMALS) or abs(value) >= 1e10:
            magnitude = math.floor(math.log10(abs(value))) if 0 < abs(value) < math.inf else 0
            return f"{value:z.{int(np.clip(magnitude + decimals, 1, 2 if magnitude > 0 else 6))}e}"
        return f"{value:z.{decimals}f}"

    fixed = estimate.lower == estimate.upper
    spread = "(fixed)" if fixed else f"[{number(estimate.lower)}, {number(estimate.upper)}]"
    return Cell(number(estimate.centre) + estimate.mark, spread)
