"""Dong's (2015) slides: a multilevel logistic model of health, with Leroux CAR effects of areas.

The slides model self-rated health in Beijing. That survey is not public, so this models obesity in King County.
"""

from common import Tables, figure, parser, run, sampling, say, show

import spmlm_pymc as spmlm

FORMULA = "obese ~ age10 + male + college + (1 | hracode)"


def main(argv: list[str] | None = None) -> Tables:
    args = parser(__doc__, "logit_slides", draws=1000).parse_args(argv)
    survey = spmlm.datasets.king_county_health()
    people = survey.data.dropna(subset=["obese", "age", "sex", "educau", "hracode"])
    people = people.assign(
        age10=(people["age"] - 50) / 10,
        male=(people["sex"] == "male").astype(int),
        college=(people["educau"] == "college grad").astype(int),
    )
    say(
        "This is the slides' model, but neither their data nor their outcome, so no published value stands beside "
        f"ours. It uses the {len(people):,} complete answers of {len(survey.data):,}, without the survey's weights. "
        f"Data: {survey.credit}"
    )

    given = FORMULA, people, survey.areas
    spatial = spmlm.fit(spmlm.spatial_logit(*given, priors="conjugate"), **sampling(args))
    plain = spmlm.fit(spmlm.mlm(*given, family="bernoulli", priors="conjugate"), **sampling(args))
    ranking = spmlm.compare({"Leroux": spatial, "plain": plain})[["dic", "p_d", "lpml", "elpd_diff", "dse"]]
    tables = {
        "estimates": show("The Leroux model", spatial.summary()[["mean", "sd", "lower", "upper"]]),
        "criteria": show("Against independent effects", ranking, 1),
        "moran": show("Moran's I of the independent effects", plain.moran("Intercept")),
    }

    print()
    with figure(args.out / "area_effects.png", survey.credit, columns=2, size=(6, 4.5)) as (left, right):
        spatial.plot_map(ax=left).set_title("Log odds of obesity")
        average = spatial.effects(total=True)["mean"].mean()
        spatial.plot_map(total=True, above=round(average, 2), ax=right).set_title("Is it above the areas' average?")
    return tables


if __name__ == "__main__":
    run(main)
