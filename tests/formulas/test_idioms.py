import re

import numpy as np
import pytest

import spmlm_pymc as spmlm
from spmlm_pymc.formulas import Formula
from tests.analysis.worlds import invented, table, town

AR1_IN_EACH = "(1 | area:year), and pass effects={'area:year': SpaceTime(IID(), AR1())}"
SAME = {
    "f(area)": "Write (1 | area).",
    "f(area, x, model='besag', graph=g)": "(0 + x | area), and pass effects={'area': ICAR(areas)}",
    "f(area, model='besagproper', graph=g)": "Leroux(areas)",
    "f(year, model='rw2', cyclic=FALSE)": "RW2()",
    "f(area, model='besag', group=year, control.group=list(model='ar1'))": "SpaceTime(ICAR(areas), AR1())",
    "f(year, model='rw1', group=area, control.group=list(model='besag', graph=g))": "SpaceTime(ICAR(areas), RW1())",
    "f(year, model='ar1', replicate=area)": AR1_IN_EACH,
    "ar1(year + 0 | area)": AR1_IN_EACH,
    "car(W, area, 'icar')": "{'area': ICAR(areas)}",
    "s(area, bs='re')": "Write (1 | area).",
    "s(x, k=5, fx=TRUE)": "ns(x, df=4)",
    "s(x):z": "use its by=",
    "us(1 + x | area)": "Write (1 + x | area).",
    "diag(x | area)": "Write (x || area).",
}
DIFFERENT = {
    "f(year, model='rw2', cyclic=TRUE)": "s(year, cycle=12)",
    "f(area, copy='other')": "leaves out copy='other'",
    "f(area, model='besag', group=year)": "not equally correlated",
    "f(area, model='bym2', group=year, control.group=list(model='rw2'))": "cannot take BYM2 or RW2",
    "f(year, model='seasonal', season.length=4)": "s(year, cycle=4)",
    "f(year, model='fgn')": "no counterpart",
    "s(x, firm, bs='fs')": "s(x, by=firm)",
    "s(x, bs='ts')": "line has no penalty",
    "te(x, z)": "gp(x, z)",
    "f(inla.group(x, n=20), model='rw2')": "Write s(x).",
    "arma(year, area, q=1)": "leaves out q=1",
    "(1 | gr(area, cov=A))": "leaves out cov=A",
}


def advice(call):
    with pytest.raises(spmlm.InputError) as refusal:
        Formula.parse(f"y ~ {call}")
    return str(refusal.value).partition(" there. ")[2]


@pytest.mark.parametrize(("call", "words"), [*SAME.items(), *DIFFERENT.items()])
def test_advice_keeps_the_model_or_says_that_it_does_not_and_can_be_typed(call, words):
    said = advice(call)
    assert words in said
    assert ("different" in said) == (call in DIFFERENT)
    if typed := re.search(r"Write (\(.*?\)), and pass effects=(\{.*?\})", said):
        effects = eval(typed[2], {"areas": town(), **{name: getattr(spmlm, name) for name in spmlm.__all__}})
        spmlm.multilevel(f"y ~ {typed[1]}", table().assign(year=2000 + np.arange(60) % 5), effects=effects)


def test_the_remedy_for_a_value_beyond_a_spline_s_range_can_be_typed():
    rows = table()
    fit, wider = invented(spmlm.mlm("y ~ bs(x, df=5)", rows)), rows.assign(x=rows.x * 1.01)
    with pytest.raises(spmlm.InputError, match="2 of the 60 values") as refusal:
        fit.predict(wider)
    held = wider.assign(x=eval("x" + re.search(r"\.clip\(.*?\)", str(refusal.value))[0], {"x": wider.x}))
    refitted = invented(spmlm.mlm('y ~ bs(x, df=5, extrapolation="clip")', rows))
    assert np.allclose(fit.predict(held)["mean"], refitted.predict(wider)["mean"])
