"""What the parts of a table of models have in common."""

from collections.abc import Collection, Iterable, Mapping
from typing import NamedTuple

from spmlm_pymc.display.sheets import Cell, Row, Section


class Part(NamedTuple):
    """Some sections of the table, and the sentences that explain them."""

    sections: list[Section]
    notes: list[str]


def section(heading: str, cells: Mapping[str, Mapping[str, Cell]], models: Collection[str]) -> Section:
    """From the cells by label, and then by model. A model that lacks one gets a blank."""
    rows = (Row(label, tuple(found.get(model, Cell()) for model in models)) for label, found in cells.items())
    return Section(heading, tuple(rows))


def in_words(items: Iterable[str]) -> str:
    """As in "a, b and c"."""
    *first, last = items
    return f"{', '.join(first)} and {last}" if first else last


def in_models(some: Collection[str], models: Collection[str]) -> str:
    """As in " in a and b", or nothing if those are all the models."""
    return f" in {in_words(some)}" if len(some) < len(models) else ""
