"""The fits that a report or a table shows, by name."""

from collections.abc import Mapping

from spmlm_pymc._messages import InputError
from spmlm_pymc.results import Fit


def named_fits(fits: object, caller: str) -> dict[str, Fit]:
    """A dict of fits under names that are text. One fit alone is called "model"."""
    given = {"model": fits} if isinstance(fits, Fit) else fits
    if not isinstance(given, Mapping) or not given:
        raise InputError(f'{caller} takes a fit, or a dict of them by name, such as {{"plain": fit}}.')
    for name, one in given.items():
        if not isinstance(one, Fit):
            raise InputError(f"{name!r} is a {type(one).__name__}, not a fit. Pass what spmlm.fit(model) returns.")
    named = {str(name): one for name, one in given.items()}
    if len(named) < len(given):
        raise InputError("Two of the fits have names that read the same. Give each a name of its own.")
    return named
