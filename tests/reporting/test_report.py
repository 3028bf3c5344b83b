import json
import os
import re
import shutil
import subprocess
from html import unescape
from urllib.parse import unquote
from xml.etree import ElementTree

import matplotlib
import pandas as pd
import pytest
from matplotlib import pyplot

import spmlm_pymc as spmlm
from spmlm_pymc.reporting.verdict import Question
from tests.analysis import worlds
from tests.display.town import FORMULA, QUICK, SLOPE, fitted, town

pytestmark = pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning", "ignore::spmlm_pymc.ConvergenceWarning")

NAME = "<i>$a_^$</i>"
_FLAGS = "--headless --disable-gpu --disable-quic --no-first-run --disable-background-networking --disable-sync"
_PROBE = """<iframe width="1300"></iframe><iframe width="360"></iframe><pre></pre><script>
const frames = [...document.querySelectorAll("iframe")];
Promise.all(frames.map(frame => new Promise(loaded => { frame.onload = loaded; frame.src = "report.html"; })))
  .then(() => document.querySelector("pre").textContent = JSON.stringify(frames.map(({contentDocument: page}) => ({
    overflow: page.documentElement.scrollWidth - page.documentElement.clientWidth,
    images: [...page.images].map(image => image.naturalWidth > 0),
    intruders: page.querySelectorAll("script, img[src=x], h2 i").length,
    verdict: page.querySelector("h2").innerText,
  }))));
</script>"""


def words(path, section=None):
    html = path.read_text("utf-8")
    part = re.search(rf'<section id="{section}".*?</section>' if section else "<body>.*", html, re.S)
    return part and " ".join(unescape(re.sub("<[^>]*>", "", part[0])).split())


@pytest.fixture(scope="module")
def page(tmp_path_factory):
    fits = {"pooled": fitted("no groups"), NAME: fitted("spatial"), "cut": fitted("adaptive")}
    return spmlm.report(
        fits, tmp_path_factory.mktemp("page") / "report.html", title="<u>Town", note="Simulated & small"
    )


def test_the_verdict_comes_first(page):
    gap = -spmlm.compare({"a": fitted("no groups"), "b": fitted("spatial")}, leave_out="ward").elpd_diff.min()
    assert words(page).startswith(f"<u>Town Simulated & small {NAME} predicts a new area (ward) best. ")
    assert f"{gap:.1f} higher than that of pooled" in words(page, "findings")
    assert "makes the intervals too narrow" in words(page)
    assert re.search(r"cut( ?–){5} ?[\d,.]+", words(page, "models"))  # only its DIC is given


def test_every_section_has_its_content(page):
    order = "findings models estimates impacts effects boundaries diagnostics priors versions"
    assert re.findall('<section id="(.*?)"', page.read_text("utf-8")) == order.split()
    assert SLOPE in words(page, "estimates")
    assert f"{fitted('adaptive').boundaries().cut.sum()} of the 42 borders" in words(page, "boundaries")
    assert all(prior in words(page, "priors") for prior in fitted("adaptive")._spec.described_priors().values())
    assert "Seed 1;" in words(page, "versions")
    assert f"spmlm-pymc {spmlm.__version__}" in words(page, "versions")


def test_nothing_is_fetched_and_names_reach_the_figures_as_written(page):
    links = [unescape(link) for link in re.findall('(?:src|href)="(.*?)"', page.read_text("utf-8"))]
    assert all(link.startswith(("data:", "#")) for link in links)
    figures = [ElementTree.fromstring(unquote(link.partition(",")[2])) for link in links if "svg+xml" in link]
    assert "<img src=x> $3_^$" in {text for figure in figures for text in figure.itertext()}


def test_chromium_shows_it_wide_and_narrow(page, tmp_path):
    browser = next(filter(None, map(shutil.which, ["chromium", "chromium-browser", "google-chrome"])), None)
    if browser is None:
        pytest.skip("needs Chromium on PATH")
    probe = page.with_name("probe.html")
    probe.write_text(_PROBE)
    flags = [*_FLAGS.split(), "--disable-component-update", f"--user-data-dir={tmp_path}"]
    flags += ["--no-sandbox"] * (hasattr(os, "geteuid") and os.geteuid() == 0)
    flags += ["--allow-file-access-from-files", "--virtual-time-budget=10000", "--dump-dom"]
    dom = subprocess.run([browser, *flags, probe.as_uri()], capture_output=True, encoding="utf-8", timeout=120).stdout
    n_images = page.read_text("utf-8").count("<img ")
    expected = {
        "overflow": 0,
        "images": [True] * n_images,
        "intruders": 0,
        "verdict": f"{NAME} predicts a new area (ward) best.",
    }
    assert n_images >= 6
    assert json.loads(unescape(re.search("<pre>(.*?)</pre>", dom)[1])) == [expected, expected]


def test_one_fit_without_groups(tmp_path):
    path = spmlm.report(fitted("lag"), tmp_path / "r.html")
    assert "There is one model" in words(path, "findings")
    assert "Indirect" in words(path, "impacts")
    assert words(path, "effects") is None


def test_partitioned_data_gets_a_page_without_scores(tmp_path):
    (tmp_path / "parts").mkdir()
    town()[0].to_parquet(tmp_path / "parts" / "0.parquet")
    fit = spmlm.fit(spmlm.mlm("y ~ north + (1 | ward)", tmp_path / "parts"), **QUICK)
    assert "Prediction cannot be scored" in words(spmlm.report(fit, tmp_path / "r.html"), "findings")


def test_a_small_lead_is_not_called_clear(tmp_path):
    path = spmlm.report({"a": fitted("no groups"), "b": fitted("no groups")}, tmp_path / "r.html")
    assert "predicts a new row best, but not clearly" in words(path, "findings")


def test_fits_of_different_rows_are_shown_but_not_ranked(tmp_path):
    path = spmlm.report({"all": fitted("no map"), "some": fitted("other rows")}, tmp_path / "r.html")
    assert "cannot be compared. 'all' and 'some' were fitted to different rows" in words(path, "findings")
    assert "all against some" in words(path, "effects")


@pytest.mark.parametrize(("draws", "verdict"), [(1000, "can be trusted"), (3, "of model should not be trusted")])
def test_the_chains_are_judged(draws, verdict, tmp_path):
    fit = spmlm.fit(spmlm.mlm(FORMULA, town()[0]), draws=draws, random_seed=1, progressbar=False)
    assert f"The chains {verdict}." in words(spmlm.report(fit, tmp_path / "r.html"), "findings")


def test_pyplot_and_the_user_s_style_are_neither_used_nor_changed(tmp_path):
    plain = spmlm.report(fitted("no groups"), tmp_path / "a.html").read_bytes()
    with matplotlib.rc_context({"text.usetex": True, "figure.facecolor": "black"}):
        before = dict(matplotlib.rcParams), pyplot.get_fignums()
        assert spmlm.report(fitted("no groups"), tmp_path / "b.html").read_bytes() == plain
        assert (dict(matplotlib.rcParams), pyplot.get_fignums()) == before


def test_bad_arguments_are_refused(tmp_path):
    fit, path = fitted("no groups"), tmp_path / "r.html"
    for fits, where, problem in [
        ({}, path, "takes a fit"),
        ({"a": "b"}, path, "not a fit"),
        ({1: fit, "1": fit}, path, "read the same"),
        (fit, tmp_path, "not a file"),
        (fit, tmp_path / "absent" / "r.html", "Could not write"),
    ]:
        with pytest.raises(spmlm.InputError, match=problem):
            spmlm.report(fits, where)
    assert not list(tmp_path.iterdir())


@pytest.mark.long
def test_crude_rates_curves_and_excess_zeros_are_explained(tmp_path):
    model = spmlm.mlcar(
        "count ~ firm + x + I(x^2) + s(east, k=5) + north + (1 | area)",
        worlds.table(),
        worlds.town(),
        family="zero_inflated_poisson",
    )
    path = spmlm.report(worlds.sampled(model, draws=50, tune=100), tmp_path / "r.html")
    assert "crude estimates, and are not standardised. Each is for the area's own mix of firm, x," in words(
        path, "areas"
    )
    assert "the excess zeros included" in words(path, "areas")
    assert words(path, "curves").endswith("where the rows lie. x east")


def test_a_noisy_model_behind_a_beaten_one_is_not_called_best():
    table = pd.DataFrame({"elpd_diff": [0, -1, -10, -30], "dse": [0, 2, 2, 20]}, list("abcd")).assign(elpd_loo=-50)
    assert Question(table).headline == "a and b predict a new row best"
