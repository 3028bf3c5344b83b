"""Estimates for areas against the truth: in repeated surveys of simulated finite populations, and in an election."""

from collections.abc import Iterator

import numpy as np
import pandas as pd
from scipy import stats

import spmlm_pymc as spmlm
from benchmarks import cases
from benchmarks.timing import sized
from spmlm_pymc.datasets.population import People

POPULATIONS, SURVEYS, AREAS, RESPONDENTS = sized((10, 5, 80, 4000), (2, 1, 20, 500))
COVERAGE = (0.92, 0.97)


def surveys() -> None:
    scores = pd.concat(_repeated_surveys())
    print(
        f"{SURVEYS} surveys of {RESPONDENTS:,} people in each of {POPULATIONS} simulated populations of {AREAS} areas"
    )
    # Errors are compared on the areas that have a direct estimate, and coverage is over all of a route's intervals.
    errors = scores[scores["sampled"]].groupby("route")["error"].apply(lambda error: np.sqrt(np.mean(error**2)))
    for route, rows in scores.groupby("route"):
        each = rows.groupby("population")["covered"].mean()
        met = COVERAGE[0] <= each.mean() <= COVERAGE[1] and errors[route] < errors["direct"]
        target = "" if route == "direct" else f"; target 92% to 97% and a smaller error: {'met' if met else 'MISSED'}"
        print(f"{route}: 95% intervals cover {each.mean():.1%} (± {each.sem():.1%}), RMSE {errors[route]:.4f}{target}")


def _repeated_surveys() -> Iterator[pd.DataFrame]:
    rng = np.random.default_rng(0)
    for population in range(POPULATIONS):
        people = People.draw(AREAS, rng)
        for _ in range(SURVEYS):
            routes = _routes(people, people.survey(RESPONDENTS, rng), rng)
            for route, table in routes.items():
                truth = people.shares[table.index]
                columns = {"error": table["mean"] - truth, "covered": truth.between(table["lower"], table["upper"])}
                sampled = table.index.isin(routes["direct"].index)
                yield pd.DataFrame(columns).assign(route=route, population=population, sampled=sampled)


def _routes(people: People, survey: pd.DataFrame, rng: np.random.Generator) -> dict[str, pd.DataFrame]:
    def fit(formula: str, data: pd.DataFrame, **options: str) -> spmlm.Fit:
        return spmlm.fit(spmlm.mlcar(formula, data, people.areas, **options), random_seed=rng, progressbar=False)

    direct = spmlm.direct_estimates(survey, "smokes", by="area", weights="weight", strata="age")
    cells = survey.groupby(["area", "age", "degree"])["smokes"].agg(smokers="sum", asked="size")
    of_cells = fit("smokers ~ age + degree + (1 | area)", cells, family="binomial", trials="asked")
    mean, reach = direct["estimate"], stats.norm.ppf(0.975) * direct["se"].fillna(0)
    return {
        "direct": pd.DataFrame({"mean": mean, "lower": mean - reach, "upper": mean + reach}),
        "post-stratified": of_cells.aggregate(people.census, size="people"),
        "smoothed direct": fit("logit ~ 1 + (1 | area)", direct, se="logit_se").aggregate(original_scale=True),
    }


def election() -> None:
    folder = cases.path("election88")
    polls = pd.read_csv(folder / "polls.csv").query("survey == survey.max()")
    result = pd.read_csv(folder / "results.csv", index_col="state")["bush_share"]
    states = spmlm.Areas.read(folder / "states.gpkg", id="state").add_islands(["AK", "HI"])
    model = spmlm.mlcar("bush ~ female * black + C(age) + C(edu) + (1 | state)", polls, states, family="bernoulli")
    shares = spmlm.fit(model, random_seed=1, progressbar=False).aggregate(folder / "census.csv", size="N")
    raw = polls.groupby("state")["bush"].mean()
    print(
        f"The last CBS poll of 1988 (Gelman and Hill): post-stratified shares miss the result by "
        f"{(shares['mean'] - result).abs().mean():.3f} on average, and raw shares by "
        f"{(raw - result).abs().mean():.3f}. Target: about 0.04 against 0.10."
    )
    print(shares.loc[["AK", "HI"]].assign(result=result).round(3))


PARTS = [surveys, election]
