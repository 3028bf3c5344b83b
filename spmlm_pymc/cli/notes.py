"""The library's messages, as a user of the command line needs them."""

import re
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

from spmlm_pymc._messages import ConvergenceWarning, DataWarning
from spmlm_pymc._options import FLAGS

_KEYWORDS = (
    "id|layer|tolerance|encoding|sep|decimal|header|sheet|covariates|"
    "coords|bandwidth|threshold|draws|tune|chains|sampler|target_accept|rule|fdr|by|size|above|"
    "standard|per|new|scale|reference|at|original_scale|leave_out|given"
)
_KEYWORD = re.compile(rf"\b({'|'.join([_KEYWORDS, *FLAGS])})=(?=(\S?))")
_PHRASES = {
    r"read_table\(\.\.\., ([^)]*)\)": r"\1",
    r"The method link_islands\(\)": "--link-islands",
    r"areas\.add_islands\(\[.*\]\)": "--add-islands ID,ID",
    r"areas\.symmetrize\(\)": "--symmetrize",
    r"\bsuppressed=\((\d+), (\d+)\)": r"--suppressed \1 \2",
    r"\btable\(\) writes": "spmlm table writes",
    r"\bformat=(?=['\"])": "--time-format ",
    r"\bratios=True": "--ratios",
    r"\bcomparison=False": "--no-comparison",
    r"\bhide=": "--hide",
    r"\bnew=True": "--new",
    r"\boriginal_scale=True": "--original-scale",
    r"\bslopes\('(.*?)'\)": r"spmlm contrast --slopes \1",
    r"\bdurbin=True": "--durbin",
    r"\brandom_seed\b": "--seed",
    r"\b(lag|error)=(W\b)?": "the kernel",
    r"coords=\['x', 'y'\].*": "--coords X Y to name two columns.",
    r"(?<=['\"=]) to Areas\b": "",
}


def in_flags(message: str) -> str:
    """A message with its remedy in terms of the command line.

    >>> in_flags("Pass id='code', or raise draws=.")
    "Pass --id 'code', or raise --draws."
    """

    def flag(found: re.Match[str]) -> str:
        has_value = found[2] not in ".,:;)"
        return "--" + found[1].replace("_", "-") + " " * has_value

    for phrase, replacement in _PHRASES.items():
        message = re.sub(phrase, replacement, message)
    return _KEYWORD.sub(flag, message)


@contextmanager
def plain_notes() -> Iterator[None]:
    """Print each of our warnings once, without a source line. Other libraries' warnings are for programmers."""
    seen = set()

    def show(message: Warning | str, category: type[Warning], *_: Any, **__: Any) -> None:
        if issubclass(category, DataWarning | ConvergenceWarning) and str(message) not in seen:
            seen.add(str(message))
            kind = "Note" if issubclass(category, DataWarning) else "Warning"
            print(f"{kind}: {in_flags(str(message))}", file=sys.stderr)

    with warnings.catch_warnings(action="always"):
        warnings.showwarning = show
        yield
