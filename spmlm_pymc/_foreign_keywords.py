"""Keywords of lme4, brms, INLA, CARBayes, spatialreg, statsmodels, pandas, PyMC and ArviZ, and what we have instead."""

from collections.abc import Collection

# Ours, and the words that mean just the same elsewhere. The first of ours that a function takes is suggested.
_SYNONYMS = {
    "data": "df dataframe frame table newdata new_data exog",
    "formula": "fixed form",
    "lag": "w listw",
    "areas": "w m graph adj adjacency nb neighbours neighbors map gdf",
    "weights": "w listw",
    "exposure": "e expected population pop",
    "trials": "ntrials n size",
    "se": "sei sd stderr std_err",
    "family": "likelihood distribution dist",
    "missing": "na_action dropna na_rm",
    "random_seed": "seed rng random_state",
    "threads": "cores n_jobs njobs ncores n_cores num_threads mc_cores workers max_workers processes",
    "tune": "warmup burnin n_burnin burn_in burn nburn iter_warmup num_warmup",
    "draws": "iter_sampling num_samples samples ndraws n_draws nsamples n_samples",
    "permutations": "nsim",
    "chains": "n_chains nchains num_chains",
    "target_accept": "adapt_delta target_accept_prob",
    "progressbar": "verbose progress show_progress",
    "sampler": "method algorithm backend inference_method nuts_sampler step",
    "prob": "level conf_level ci ci_prob credible_interval",
    "by": "group groups groupby group_by",
    "group": "by",
    "leave_out": "group groups",
    "term": "variable var_name var_names effect",
    "terms": "variable variables var_names pars",
    "hide": "omit drop exclude coef_omit omit_coef",
    "digits": "decimals round_to precision fmt",
    "path": "file filename fname filepath output out",
    "fits": "models compare_dict",
    "source": "path file filepath",
    "sep": "delimiter delim",
    "decimal": "dec",
    "sheet": "sheet_name layer",
    "id": "id_col id_column idvariable index key region_id",
    "tolerance": "snap buffer",
    "clusters": "id ids psu cluster",
    "classes": "k",
    "cmap": "palette colormap",
    "lam": "lambda lambda_",
    "sigma": "sd dispformula",
}

_WEIGHTS = (
    "Rows cannot have weights. For a survey, model the areas' direct_estimates with se=. Known standard errors go in "
    "se=, a binomial's totals in trials=, and spatial weights among rows in lag= or error=."
)
# By a keyword of ours that marks the functions to which the advice applies, and then by the foreign words.
_ADVICE = {
    "family": {
        "weights weight freq_weights var_weights sample_weight sample_weights": _WEIGHTS,
        "prior": "Pass priors=Priors(...). Whatever it leaves out has our default prior, not another program's.",
        "groups group random re_formula vc_formula ind_area delta": (
            "Groups go in the formula, as in y ~ x + (1 + x | area)."
        ),
        "link": (
            "The family fixes the link: the identity for gaussian and student_t, the log for counts, and the logit for "
            "the others. No other link can be chosen."
        ),
        "w m graph adj adjacency nb data2": (
            "Neighbours among areas go in as Areas(...), as in mlcar(formula, data, areas). Weights among rows go in "
            "lag= or error=."
        ),
        "subset": "Select the rows first, as in data.query(...).",
        "reml": "Every fit is Bayesian, so there is no choice between REML and maximum likelihood.",
        "durbin": "Write lag(x) in the formula for each covariate to be lagged, or lag(.) for all.",
        "zero_policy": 'Rows without a neighbour get a lag of 0. See isolates="intercept" for the other choice.',
        "contrasts": "Choose contrasts in the formula, as in C(kind, contr.sum).",
        "rho": "To fix a parameter, pass priors=Priors(lam=...) for the areas' effects, or Priors(rho=...) for a lag.",
        "draws tune chains iter warmup burnin n_sample cores threads seed random_seed sampler progressbar control": (
            "This only builds the model. Sample it with fit(model, draws=, tune=, chains=, threads=, random_seed=)."
        ),
    },
    "tune": {
        "iter n_iter niter iterations n_sample nsim nitt": (
            "Pass draws= for the draws that each chain keeps, and tune= for its warm-up. Unlike iter in brms, draws= "
            "does not count the warm-up."
        ),
        "thin thinning n_thin": "Draws are not thinned. Ask for fewer with draws=.",
        "control nuts nuts_sampler_kwargs max_treedepth": "The one setting of NUTS is target_accept=, or adapt_delta.",
        "init inits initvals start": "The sampler finds its own starting values.",
        "idata_kwargs return_inferencedata": "The draws are in the fit's .idata. Its log_likelihood() adds that group.",
        "data formula family prior priors weights": "That belongs to the model, which a factory such as mlm builds.",
    },
    "prob": {
        "alpha": "Pass prob=, which is 1 − alpha.",
        "hdi_prob": "Pass prob=. The intervals are equal-tailed, not of highest density.",
        "probs quantiles": "Pass prob=, such as 0.95 for the quantiles 0.025 and 0.975.",
    },
    "given": {
        "type se_fit interval": "Predictions are of the outcome, not the linear predictor, and have intervals.",
        "re_form re_formula include_group_specific": "Predictions always include the groups' effects.",
        "allow_new_levels sample_new_levels sample_new_groups": "An unseen group draws its effect from the prior.",
    },
    "size": {"weights": "Pass size=, the column with the number of people that each row stands for."},
    "contiguity": {"queen rook": 'Pass contiguity="queen" or contiguity="rook".'},
    "header": {
        "skiprows skip": "Pass header=, the row of the columns' names, counting from 1.",
        "dtype colclasses": "Name the columns that must stay text in labels=.",
    },
    "ax": {"figsize title": "Make the axes yourself, with matplotlib's subplots(), and pass them as ax=."},
}
_OF_ANY_FUNCTION = {
    "hyper": "Priors go to the model, as priors=Priors(...). They are not on the scale of a precision.",
    "cyclic": "AR1, RW1 and RW2 are not cyclic: they do not join the last period to the first.",
    "overwrite": "An old file is always replaced, once the new one is whole.",
}


def synonyms_of(keyword: str) -> list[str]:
    """Our keywords that may mean the same as this one."""
    return [ours for ours, words in _SYNONYMS.items() if _folded(keyword) in words.split()]


def advice_on(keyword: str, taken: Collection[str]) -> str | None:
    """What to do about a keyword that has no plain synonym, in a function that takes these keywords."""
    folded = _folded(keyword)
    if folded in taken:
        return None
    entries = (entry for mark, advice in _ADVICE.items() if mark in taken for entry in advice.items())
    return next((text for words, text in entries if folded in words.split()), _OF_ANY_FUNCTION.get(folded))


def _folded(keyword: str) -> str:
    return keyword.casefold().replace(".", "_")
