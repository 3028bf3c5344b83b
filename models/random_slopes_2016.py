"""Dong, Ma, Harris and Pryce (2016): random slopes that resemble their neighbours'.

The paper's survey is not public, so this fits its three models to a simulated one, with and without a cross-level
interaction.
"""

import pandas as pd
from common import Tables, figure, parser, published, run, sampling, say, show

import spmlm_pymc as spmlm

FACTORIES = {"plain": spmlm.mlm, "MICAR": spmlm.micar, "MLCAR": spmlm.mlcar}
FORMULAS = {
    "without": "score ~ commute + density + income + female + (1 + commute | district)",
    "with": "score ~ commute * density + income + female + (1 + commute | district)",
}

# Table 3. Its "PsML" is a logarithm.
CRITERIA = published("""
    model      dic     lpml
    MLCAR  17602.0  -8806.2
    MICAR  17608.7  -8809.2
    plain  17608.7  -8809.0
""")
# Table 4, under the names of the two terms that stand in for its slopes of distance to the subway and to a park.
VARIANCES = {
    "MLCAR": published("""
        parameter                         median   lower   upper
        lambda_district                    0.840   0.620   0.970
        sigma2_e                           0.881   0.852   0.913
        sigma2_district[Intercept]         0.059   0.025   0.117
        sigma2_district[commute]           0.050   0.022   0.099
        corr_district[Intercept,commute]  -0.926  -0.965  -0.822
    """),
    "plain": published("""
        parameter                         median   lower   upper
        sigma2_e                           0.879   0.850   0.909
        sigma2_district[Intercept]         0.028   0.015   0.052
        sigma2_district[commute]           0.024   0.013   0.044
        corr_district[Intercept,commute]  -0.901  -0.947  -0.814
    """),
}
INTERVAL = ["mean", "lower", "upper"]


def main(argv: list[str] | None = None) -> Tables:
    args = parser(__doc__, "random_slopes_2016").parse_args(argv)
    survey = spmlm.datasets.simulated_survey()
    assert survey.truth is not None
    say(
        f"This is not the paper's data. {survey.credit} The paper varies two slopes by district, and this an intercept "
        "and a slope. Its coefficients have no counterpart here, and only differences between criteria can be compared."
    )

    models = {
        (interaction, name): factory(formula, survey.data, survey.areas, priors="conjugate")
        for interaction, formula in FORMULAS.items()
        for name, factory in FACTORIES.items()
    }
    fits = {key: spmlm.fit(model, **sampling(args)) for key, model in models.items()}
    plain, mlcar = fits["with", "plain"], fits["with", "MLCAR"]

    ranking = spmlm.compare({f"{name}, {interaction} interaction": fit for (interaction, name), fit in fits.items()})
    ranking = ranking[["dic", "p_d", "lpml", "elpd_diff", "dse"]]
    tables = {"criteria": show("The six models, best first", ranking, 1)}

    ours = ranking.loc[CRITERIA.index + ", without interaction", CRITERIA.columns].set_axis(CRITERIA.index)
    gaps = pd.concat({"ours": ours - ours.loc["MLCAR"], "paper": CRITERIA - CRITERIA.loc["MLCAR"]}, axis=1)
    show("Table 3: each model less MLCAR, without the interaction, as in the paper", gaps, 1)

    truth = survey.truth["beta"].rename("beta[{}]".format)
    found = {
        f"MLCAR {key} interaction": fits[key, "MLCAR"].summary().reindex(truth.index)[INTERVAL] for key in FORMULAS
    }
    coefficients = pd.concat({**found, "simulated": truth.to_frame("truth")}, axis=1)
    tables["coefficients"] = show("Coefficients", coefficients)

    for name, paper in VARIANCES.items():
        ours = fits["with", name].summary().loc[paper.index, INTERVAL]
        tables[name] = show(f"Table 4: variances of {name}", pd.concat({"ours": ours, "paper": paper}, axis=1))
    weak = spmlm.fit(spmlm.mlcar(FORMULAS["with"], survey.data, survey.areas), **sampling(args))
    truth = VARIANCES["MLCAR"]["median"]
    tables["default priors"] = show(
        "The paper's medians under MLCAR are the simulation's truth. Its Wishart(I, 2) prior, used above, pulls "
        "variances this small upwards, and their correlation towards 0. Under our default priors:",
        weak.summary().loc[truth.index, INTERVAL].assign(truth=truth),
    )

    moran = plain.moran().iloc[:2][["I", "p_value"]].assign(paper_I=[0.144, 0.127])
    tables["moran"] = show("Moran's I of the plain model's effects", moran)

    print()
    with figure(args.out / "effects.png", survey.credit, columns=2) as axes:
        for term, ax in zip(["Intercept", "commute"], axes, strict=True):
            mlcar.plot_map(term, classes=4, ax=ax)
        axes[0].figure.suptitle("MLCAR with the interaction (after the paper's Figs. 3 and 4)")
    with figure(args.out / "against_plain.png", survey.credit, columns=2) as axes:
        for term, ax in zip(["Intercept", "commute"], axes, strict=True):
            mlcar.plot_against(plain, term, names=("MLCAR", "plain"), ax=ax)
        axes[0].figure.suptitle("MLCAR against the plain model (after Fig. 5)")
    return tables


if __name__ == "__main__":
    run(main)
