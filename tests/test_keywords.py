import inspect
import pickle

import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.adaptive.result import AdaptiveFit
from tests.analysis.worlds import invented, table, town

FORMULA = "y ~ x + (1 | area)"


def public_callables():
    for module in (spmlm, spmlm.datasets):
        for name in module.__all__:
            found = getattr(module, name)
            if callable(found) and not name.endswith(("Error", "Warning", "Dataset")):
                yield found
    for kind in (spmlm.Fit, AdaptiveFit, spmlm.Areas):
        yield from (found for name, found in inspect.getmembers(kind, callable) if not name.startswith("_"))


def test_everything_public_refuses_an_unknown_keyword_and_suggests_its_own():
    for public in public_callables():
        parameters = inspect.signature(public).parameters.values()
        if any(one.kind is one.VAR_KEYWORD for one in parameters):
            continue
        names = [one.name for one in parameters if one.name != "self" and len(one.name) > 3 and one.name[0] != "_"]
        for wrong, words in {"qqq": "has no keyword 'qqq'", **{f"{n}{n[-1]}": f"mean '{n}'" for n in names}}.items():
            with pytest.raises(spmlm.InputError, match=words):
                public(**{wrong: 1})


def model():
    return spmlm.mlm(FORMULA, table())


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: spmlm.mlm(FORMULA, table(), weights="tries"), r"mlm\(\) has no keyword 'weights'.*direct_estimates"),
        (lambda: spmlm.mlcar(FORMULA, table(), town(), famly="poisson"), "mean 'family'.*areas, effects"),
        (lambda: spmlm.mlcar(FORMULA, table(), W=town()), "mean 'areas'"),
        (lambda: spmlm.sar("y ~ x", table(), listw=None), "mean 'lag'"),
        (lambda: spmlm.mlm(FORMULA, table(), E="tries"), "mean 'exposure'"),
        (lambda: spmlm.mlm(FORMULA, table(), chains=2), "only builds the model"),
        (lambda: spmlm.fit(model(), seed=1), "mean 'random_seed'"),
        (lambda: spmlm.fit(model(), iter=2000), "does not count the warm-up"),
        (lambda: spmlm.fit_many([model()], cores=2), "fit_many.*mean 'threads'"),
        (lambda: spmlm.fit_many([model()], executer=None), "mean 'executor'"),
        (lambda: spmlm.adapt(spmlm.area_lag(FORMULA, table(), town()), warmup=9), "mean 'tune'"),
        (lambda: invented(model()).summary(hdi_prob=0.9), "equal-tailed"),
        (lambda: invented(model()).predict(newdata=table()), "mean 'data'"),
        (lambda: invented(model()).plot_variogram(None, bin=3), "mean 'bins'"),
        (lambda: spmlm.RW2(cyclic=True), "not cyclic"),
        (lambda: spmlm.Leroux(graph=town()), "Leroux.*mean 'areas'"),
        (lambda: spmlm.distributions.MLCAR.dist(town(), lamda=0.5, cov=1.0), "mean 'lam'"),
        (lambda: spmlm.distributions.MICAR.dist(town(), cov=1.0, tau=1), "no keyword 'tau'"),
    ],
)
def test_other_programs_keywords_are_pointed_to_ours(call, words):
    with pytest.raises(spmlm.InputError, match=words):
        call()


def test_signatures_documentation_pickling_and_other_errors_stay():
    assert inspect.signature(spmlm.fit).parameters["draws"].default == 1000
    assert spmlm.fit.__doc__.startswith("Draw from")
    for public in (spmlm.fit, spmlm.multilevel, spmlm.datasets.us_income, spmlm.Fit.summary, spmlm.Leroux):
        assert pickle.loads(pickle.dumps(public)) is public
    with pytest.raises(TypeError, match="missing 1 required"):
        spmlm.mlcar(FORMULA, table(), family="poisson")
