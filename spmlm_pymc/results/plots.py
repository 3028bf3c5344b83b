"""How a fit shows itself."""

from collections.abc import Callable, Sequence
from numbers import Integral, Real
from typing import TYPE_CHECKING, Any

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc import display
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc.analysis.inference import Inference
from spmlm_pymc.analysis.intervals import describe, steadied
from spmlm_pymc.analysis.posterior import beta_draws, effect_draws, find_term, flat
from spmlm_pymc.analysis.prediction.replicates import replicates
from spmlm_pymc.results.periods import chosen_among, effect_label
from spmlm_pymc.results.seeds import Seed, as_seed
from spmlm_pymc.spec import ModelSpec

if TYPE_CHECKING:
    from matplotlib.axes import Axes


class Plots:
    """The figures of a `Fit`. Each draws on `ax`, or else on a new pyplot figure, and returns the axes."""

    _inference: Inference
    if TYPE_CHECKING:
        summary: Callable[..., pd.DataFrame]
        effects: Callable[..., pd.DataFrame]
        impacts: Callable[..., pd.DataFrame]
        variogram: Callable[..., pd.DataFrame]

    @property
    def _spec(self) -> ModelSpec:
        return self._inference.spec

    @property
    def _posterior(self) -> xr.Dataset:
        return self._inference.posterior

    def plot_map(
        self,
        term: str | None = None,
        *,
        group: str | None = None,
        total: bool = False,
        show: str | None = None,
        above: float | None = None,
        scheme: str = "quantiles",
        classes: int | Sequence[float] = 6,
        period: Any = None,
        cmap: str | None = None,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """Map one term's effects: blue below zero, red above it, and hatched where an area has no rows.

        Parameters
        ----------
        term, group, total
            As in `effects`.
        show
            "mean", which is the default; "sd"; or "probability", that the effect exceeds `above`.
        above
            The value to exceed, by default 0. It implies ``show="probability"``.
        scheme, classes
            "quantiles" or "natural_breaks", and their number. Zero is always a break. Probabilities have fixed classes.
            `classes` may also list the breaks.
        period
            For `SpaceTime`. By default the last.
        cmap
            The name of a Matplotlib colour map.

        Examples
        --------
        >>> import spmlm_pymc as spmlm
        >>> us = spmlm.datasets.us_income()
        >>> fit = spmlm.fit(spmlm.mlcar(us.formula, us.data, us.areas), random_seed=1, progressbar=False)
        >>> ax = fit.plot_map("decade", total=True, scheme="natural_breaks")
        """
        show = show or ("mean" if above is None else "probability")
        if show not in ("mean", "sd", "probability"):
            raise unknown("kind of map called", show, ["mean", "sd", "probability"])
        if above is not None and not (show == "probability" and isinstance(above, Real) and np.isfinite(float(above))):
            raise InputError(f'above= takes a number and goes with show="probability", not {above!r} with {show!r}.')
        found, term = find_term(self._spec, term, group)
        if found.mapper.places is not None:
            raise InputError(f"{found.name} is a field over points, and has no areas. Draw it with plot_surface().")
        draws = effect_draws(self._spec, self._posterior, found, term, total=total)
        areas, ids, label = found.areas, found.ids, effect_label(found, term, total)
        has_rows = self._spec.products.counts[found.name] > 0
        if panel := found.panel:
            period = panel.periods[-1] if period is None else chosen_among(panel.periods, [period])[0]
            cells = slice(panel.periods.get_loc(period), None, len(panel.periods))
            areas, ids, label = panel.areas, panel.places, f"{label}, in {period}"
            draws, has_rows = draws[:, cells], has_rows[cells]
        elif period is not None:
            raise InputError(f"period= is for effects under SpaceTime, and those of {found.name!r} are not.")
        label += ", apart from the excess zeros" * ("zero_share" in self._spec.family_priors)
        if show == "probability":
            values = pd.Series((draws > (above or 0)).mean(axis=0), ids)
            label = f"{label}: probability above {above or 0:g}"
            return display.probability_map(areas, values, has_rows, label=label, cmap=cmap, ax=ax)
        if show == "sd":
            values = list(map(display.two_digits, draws.std(axis=0)))
            centre, label = None, f"{label}: standard deviation"
        else:
            values, centre = draws.mean(axis=0), 0.0
        options: dict[str, Any] = {"scheme": scheme, "classes": classes, "cmap": cmap, "ax": ax}
        return display.effect_map(areas, pd.Series(values, ids), has_rows, label=label, centre=centre, **options)

    def plot_effects(
        self,
        term: str | None = None,
        *,
        group: str | None = None,
        total: bool = False,
        prob: float = 0.95,
        ax: "Axes | None" = None,
    ) -> "Axes":
        """A caterpillar plot of `effects`, with the intervals that leave out zero in colour."""
        found, term = find_term(self._spec, term, group)
        table = self.effects(term, group=found.name, total=total, prob=prob)
        return display.caterpillar(table, label=_with_interval(effect_label(found, term, total), prob), ax=ax)

    def plot_against(
        self,
        other: "Plots",
        term: str | None = None,
        *,
        group: str | None = None,
        total: bool = False,
        names: tuple[str, str] = ("this model", "the other model"),
        ax: "Axes | None" = None,
    ) -> "Axes":
        """This fit's effects, upwards, against another's, matched by id. On the 45° line the two agree.

        `names` labels this fit and the other.
        """
        if not isinstance(other, Plots):
            raise InputError(f"plot_against takes another fit first, not a {type(other).__name__}.")
        found, term = find_term(self._spec, term, group)
        ours, theirs = (one.effects(term, group=found.name, total=total) for one in (self, other))
        shared, lone = ours.index.intersection(theirs.index), ours.index.symmetric_difference(theirs.index, sort=False)
        if shared.empty:
            raise InputError(
                f"The two fits have no {found.name!r} in common: one has {examples(ours.index, 3)} and the other "
                f"{examples(theirs.index, 3)}. Give both models the same areas."
            )
        if len(lone):
            warn(f"{len(lone):,} areas ({examples(lone)}) are in only one of the two fits, and are not drawn.")
        y, x = (f"{effect_label(found, term, total)} ({name})" for name in names)
        return display.against(theirs.loc[shared], ours.loc[shared], labels=(x, y), ax=ax)

    def plot_coefficients(
        self, terms: Sequence[str] | None = None, *, prob: float = 0.95, ax: "Axes | None" = None
    ) -> "Axes":
        """The fixed coefficients and those of the areas' covariates. By default, all but the intercept."""
        betas = describe(beta_draws(self._spec, self._posterior), pd.Index(self._spec.coefficients), prob)
        parts = [betas[self._spec.reported]]
        for group in self._spec.groups:
            if (gamma := group.variable("gamma")) in self._spec.variables:
                names = [f"{n} ({group.name})" if n in self._spec.coefficients else n for n in group.structure.design]
                parts.append(describe(flat(self._posterior, gamma), pd.Index(names), prob))
        table = pd.concat(parts)
        if table.empty:
            raise InputError("This model has no coefficients to draw. Its cutpoints are in summary().")
        if terms is None and len(table) > 1:
            table = table.drop("Intercept", errors="ignore")
        return display.intervals(_chosen(table, terms), label=_with_interval("Coefficient", prob), ax=ax)

    def plot_impacts(
        self, terms: Sequence[str] | None = None, *, prob: float = 0.95, ax: "Axes | None" = None
    ) -> "Axes":
        """The direct, indirect and total `impacts` of these covariates, by default all."""
        table = _chosen(whole := self.impacts(prob), terms)
        on = {term: whole.attrs["on"][term] for term in table.index.unique("term")}
        if len(targets := set(on.values())) > 1:
            table = table.rename(index=lambda term: f"{term}, on {on[term]}", level="term")
        label = f"Impact on {targets.pop()}" if len(targets) == 1 else "Impact"
        return display.intervals(table, label=_with_interval(label, prob), ax=ax)

    def plot_variogram(self, coords: Any, *, ax: "Axes | None" = None, **options: Any) -> "Axes":
        """The residuals' `variogram`, whose arguments it takes. Where it levels off suggests a kernel's threshold."""
        return display.variogram(self.variogram(coords, **options), ax=ax)

    def plot_predictive(self, *, draws: int = 200, random_seed: Seed = 0, ax: "Axes | None" = None) -> "Axes":
        """The outcome's histogram, over the band that holds 95% of the histograms of `draws` replicates of it."""
        if not isinstance(draws, Integral) or draws < 1:
            raise InputError(f"draws must be a whole number of at least 1, not {draws!r}.")
        spec = self._spec
        made = replicates(spec, self._posterior, draws, np.random.default_rng(as_seed(random_seed)))
        observed, family = spec.rows.y, spec.family
        label = spec.encoder.formula.outcome + f" ({family.legend})" * bool(family.legend)
        if ends := family.suppressed:  # The replicates are withheld as the data were.
            observed, made = (np.where(np.isin(one, ends) | np.isnan(one), ends[0], one) for one in (observed, made))
            label += f" ({ends[0]} stands for {ends[0]} to {ends[-1]})"
        return display.predictive_check(observed, made, label=label, discrete=family.discrete, ax=ax)

    def __repr__(self) -> str:
        return f"<{type(self).__name__} of {self._spec.encoder.formula.text}\n {self._inference.facts}>"

    def _repr_html_(self) -> str:
        facts = {"facts": self._inference.facts, "complaints": self._inference.complaints}
        return display.render(
            "fit.html", formula=self._spec.encoder.formula.text, summary=steadied(self.summary()), **facts
        )


def _with_interval(label: str, prob: float) -> str:
    return f"{label}, with {100 * prob:g}% interval"


def _chosen(table: pd.DataFrame, terms: Sequence[str] | None) -> pd.DataFrame:
    terms = [terms] if isinstance(terms, str) else list(dict.fromkeys(() if terms is None else terms))
    for term in terms:
        if term not in table.index:
            raise unknown("term", term, table.index.unique(0))
    return table.loc[terms] if terms else table
