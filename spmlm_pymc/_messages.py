"""Errors and warnings, and the phrases that they share."""

import difflib
import sys
import traceback
import warnings
from collections.abc import Iterable
from itertools import islice
from pathlib import Path

_PACKAGE = str(Path(__file__).parent)


class InputError(ValueError):
    """The input cannot be used. The message gives the cause and the remedy."""


class DataWarning(UserWarning):
    """The input was usable, but something in it was dropped, mended or interpreted."""


class ConvergenceWarning(UserWarning):
    """The draws may not represent the posterior."""


def warn(message: str, category: type[Warning] = DataWarning) -> None:
    """Warn from the user's own line, however deep the call."""
    ours = [frame.f_code.co_filename.startswith(_PACKAGE) for frame, _ in traceback.walk_stack(sys._getframe())]
    warnings.warn(message, category, stacklevel=len(ours) - ours[::-1].index(True) + 1)


def examples(values: Iterable[object], most: int = 5) -> str:
    """The first few values, as in "3, 5, 17, ..."."""
    shown = [repr(str(value)) if isinstance(value, str) else str(value) for value in islice(values, most + 1)]
    return ", ".join([*shown[:most], "..."] if len(shown) > most else shown)


def unknown(kind: str, name: object, choices: Iterable[object]) -> InputError:
    """The error for a name that is not among the choices, with the nearest one as a suggestion."""
    names = [str(choice) for choice in choices]
    by_case = {choice.casefold(): choice for choice in names}
    close = difflib.get_close_matches(str(name).casefold(), by_case, n=1)
    hint = f" Did you mean {by_case[close[0]]!r}?" if close else ""
    return InputError(f"There is no {kind} {name!r}.{hint} The choices are: {examples(names, 12) or 'none'}.")
