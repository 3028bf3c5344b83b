"""Dong, Harris, Jones and Yu (2015): land prices in Beijing, with a lag among parcels and a SAR among districts.

It redoes the paper's Tables 2 and 3 and its two maps of district effects, on the paper's own data.
"""

import pandas as pd
from common import Tables, beside, figure, parser, published, run, sampling, say, show

import spmlm_pymc as spmlm

HSAR = published("""
    parameter       mean     sd   lower   upper
    Intercept     11.357  0.958   9.448  13.248
    Logarea       -0.023  0.018  -0.059   0.013
    LogDcbd       -0.362  0.102  -0.576  -0.168
    LogDsubway    -0.177  0.042  -0.258  -0.097
    LogDele       -0.015  0.039  -0.091   0.062
    LogDpark      -0.148  0.061  -0.266  -0.031
    LogDriver      0.099  0.036   0.031   0.168
    Popden         0.019  0.013  -0.007   0.044
    Buildings1949 -1.082  0.518  -2.067  -0.050
    Crimerate      0.001  0.008  -0.015   0.017
    Year04        -0.209  0.056  -0.320  -0.104
    Year05        -0.048  0.118  -0.281   0.188
    Year06        -0.064  0.103  -0.272   0.137
    Year07         0.732  0.114   0.507   0.955
    Year08         0.535  0.127   0.288   0.775
    Year09         2.326  0.217   1.904   2.747
    rho            0.174  0.036   0.104   0.246
    lambda         0.760  0.145   0.387   0.959
    sigma2_u       0.052  0.021   0.020   0.102
    sigma2_e       0.574  0.025   0.525   0.624
""")
PLAIN = published("""
    parameter       mean     sd   lower   upper
    Intercept     13.627  0.702  12.211  14.998
    Logarea       -0.031  0.019  -0.068   0.006
    LogDcbd       -0.373  0.075  -0.520  -0.227
    LogDsubway    -0.198  0.042  -0.278  -0.115
    LogDele       -0.054  0.038  -0.127   0.019
    LogDpark      -0.245  0.056  -0.359  -0.136
    LogDriver      0.137  0.036   0.069   0.206
    Popden         0.029  0.014   0.001   0.056
    Buildings1949 -1.380  0.426  -2.211  -0.544
    Crimerate      0.010  0.010  -0.010   0.029
    Year04        -0.191  0.056  -0.299  -0.083
    Year05        -0.024  0.119  -0.259   0.216
    Year06        -0.077  0.105  -0.281   0.133
    Year07         0.736  0.118   0.505   0.959
    Year08         0.564  0.128   0.313   0.816
    Year09         2.187  0.216   1.762   2.607
    sigma2_u       0.125  0.030   0.075   0.192
    sigma2_e       0.579  0.026   0.530   0.633
""")
IMPACTS = published("""
    term          direct  indirect   total
    Logarea       -0.023    -0.005  -0.028
    LogDcbd       -0.363    -0.075  -0.439
    LogDsubway    -0.178    -0.037  -0.215
    LogDele       -0.015    -0.003  -0.018
    LogDpark      -0.149    -0.031  -0.180
    LogDriver      0.099     0.020   0.120
    Popden         0.019     0.004   0.023
    Buildings1949 -1.086    -0.227  -1.313
    Crimerate      0.001     0.000   0.001
""")


def estimates(fit: spmlm.Fit) -> pd.DataFrame:
    """The summary, under the paper's names."""
    table = fit.summary().rename({"lambda_district_id": "lambda", "sigma2_district_id[Intercept]": "sigma2_u"})
    return table.set_axis(table.index.str.replace(r"beta\[(.*)\]", r"\1", regex=True))


def main(argv: list[str] | None = None) -> Tables:
    args = parser(__doc__, "hsar_2015").parse_args(argv)
    land = spmlm.datasets.beijing_land()
    say(f"The data, W and M are those that the authors published. Data: {land.credit}")

    given = land.formula, land.data, land.areas
    plain = spmlm.fit(spmlm.mlm(*given, priors="conjugate"), **sampling(args))
    hsar = spmlm.fit(spmlm.hsar(*given, lag=land.lag, priors="conjugate"), **sampling(args))
    mended = spmlm.fit(spmlm.hsar(*given, lag=land.lag, priors="conjugate", isolates="intercept"), **sampling(args))

    moran = plain.moran("Intercept")[["I", "p_value"]].assign(paper_I=0.223, paper_p="< 0.001")
    tables = {
        "hsar": show("Table 2: HSAR", beside(estimates(hsar), HSAR)),
        "plain": show("Table 2: the plain multilevel model", beside(estimates(plain), PLAIN)),
        "impacts": show("Table 3: mean impacts", beside(hsar.impacts()["mean"].unstack(), IMPACTS)),
        "moran": show("Moran's I of the plain model's district effects", moran),
        "isolates": show(
            "Not in the paper: seven parcels have no neighbour, so its ρ depends on the unit of price. "
            'With isolates="intercept" it does not:',
            estimates(mended).loc[["rho", "lambda", "isolate"], HSAR.columns],
        ),
    }
    ranking = spmlm.compare({"HSAR": hsar, "HSAR with isolate": mended, "plain": plain})
    show("Not in the paper: which model predicts best", ranking[["elpd_loo", "elpd_diff", "dse", "dic", "p_d"]], 1)

    print()
    with figure(args.out / "district_effects.png", land.credit, columns=2) as (left, right):
        hsar.plot_map(classes=4, ax=left).set_title("HSAR (the paper's Fig. 8)")
        plain.plot_map(classes=4, ax=right).set_title("Plain multilevel model (Fig. 9)")
    with figure(args.out / "impacts.png", land.credit, size=(7, 6)) as ax:
        hsar.plot_impacts([term for term in IMPACTS.index if term.startswith("Log")], ax=ax)
    return tables


if __name__ == "__main__":
    run(main)
