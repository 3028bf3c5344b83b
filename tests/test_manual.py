"""The examples of the README and the pages run, page by page, in a folder that holds the example files."""

import re
import shlex
import subprocess
import sys
from pathlib import Path

import pytest
from matplotlib import pyplot

import spmlm_pymc as spmlm
from spmlm_pymc.cli import main

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", ROOT / "data" / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def examples(page):
    return re.findall(r"^```(python|sh)\n(.*?)^```", page.read_text(encoding="utf-8"), re.DOTALL | re.MULTILINE)


def marks(page):
    code = str(examples(page))
    return [pytest.mark.slow] * ("import pymc" in code) + [pytest.mark.long] * ("import arviz" in code)


def run_command(program, *arguments):
    if program == "spmlm":
        assert main(list(arguments)) == 0
    elif program == "python":
        subprocess.run([sys.executable, ROOT / arguments[0], *arguments[1:]], check=True)
    else:  # These would install the package or run the tests again, so they are only planned.
        offline = ["--no-deps", "--no-build-isolation", "--no-index"]
        plan = {"make": ["make", *arguments], "pip": [sys.executable, "-m", "pip", *arguments, *offline]}[program]
        subprocess.run([*plan, "--dry-run"], check=True, cwd=ROOT, capture_output=True)


@pytest.mark.filterwarnings("ignore::spmlm_pymc.DataWarning")
@pytest.mark.parametrize(
    "page",
    [pytest.param(page, id=page.relative_to(ROOT).as_posix(), marks=marks(page)) for page in PAGES if examples(page)],
)
def test_the_examples_run(page, tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (tmp_path / "data").symlink_to(ROOT / "data")
    names = {}
    for language, code in examples(page):
        if language == "python":
            exec(compile(code, page.name, "exec"), names)
        else:
            for line in code.replace("\\\n", " ").splitlines():
                run_command(*shlex.split(line, comments=True))
    pyplot.close("all")


@pytest.mark.parametrize("page", ["api.md", "site/reference.rst"])
def test_every_public_name_is_listed(page):
    words = set(re.findall(r"\w+", (ROOT / "docs" / page).read_text(encoding="utf-8")))
    members = {name for kind in (spmlm.Fit, spmlm.Areas) for name in dir(kind) if not name.startswith("_")}
    assert all(getattr(spmlm, name) for name in spmlm.__all__)
    assert {*spmlm.__all__, *members} - words <= {"network", "of", "with_weights"}
