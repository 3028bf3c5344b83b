"""Matching the groups and categories of new rows, such as a census's, to the fitted ones."""

import re
import unicodedata
from collections.abc import Sequence
from typing import Any

import numpy as np
import pandas as pd

from spmlm_pymc._codes import Coded, code_of, codes_of
from spmlm_pymc._frames import TOTAL
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.geography.ids import UNKNOWN, locate, spelling, vouch_for

_FEW = 12  # groups, as of age or education, of which a census lists every one

# The ways in which offices write the same band: "Aged 16 to 24 years", "16-24" and Eurostat's "Y16-24".
_SYNONYMS = {
    r"\b(and|or) (over|older|more|above)\b|\bplus\b": "+",
    r"\b(under|less than|below)\b|^y_lt": "<",
    r"^y_ge(\d+)": r"\1+",
    r"\b(aged?|ages|years?|yrs|old|to|bis|jahre|ans)\b|^y(?=\d)": " ",
    "&": " and ",
}


def match_groups(values: Sequence[Any], fitted: Sequence[Any], name: str) -> Array:
    """The position of each distinct value among the fitted ones, or UNKNOWN for a value that is new.

    Values match as the ids of areas do. A value that seems to be a fitted one in other words is refused. The labels of
    a crossed group "a:b" are matched part by part.
    """
    places = {spelling(value): place for place, value in enumerate(fitted)}
    found = np.array([places.get(spelling(value), UNKNOWN) for value in values], dtype=np.intp)
    if (found != UNKNOWN).all():
        return found
    names, new, old = name.split(":"), list(map(_parts, values)), list(map(_parts, fitted))
    if len(names) == 1 or any(len(parts) != len(names) for parts in (*new, *old)):
        return _match(values, fitted, name)
    columns = map(_respelt, zip(*new, strict=True), zip(*old, strict=True), names)
    return np.array([places.get(":".join(parts), UNKNOWN) for parts in zip(*columns, strict=True)], dtype=np.intp)


def require_same_groups(values: pd.Series, fitted: pd.Index, positions: Array) -> None:
    """Refuse a census that seems to have other names for some of a few fitted groups, as "M" for "male".

    `positions` are those of the values among the fitted groups, and lie beyond them for a new group.
    """
    if len(fitted) > _FEW or not all(isinstance(name, str) for name in fitted):
        return
    new = positions >= len(fitted)
    strangers, absent = values[new].unique().tolist(), fitted.delete(np.unique(positions[~new]))
    if not strangers or not len(absent):
        return
    fact = (
        f"{len(strangers)} values of {values.name!r} were not fitted ({examples(strangers)}), and {len(absent)} that "
        f"were fitted are not in the table ({examples(absent)}). If they are the same groups, name them alike."
    )
    if len(strangers) == len(absent):
        raise InputError(f"{fact} If they are not, add a row of size 0 for one of the fitted groups.")
    warn(fact)


def _parts(value: Any) -> list[str]:
    labels, codes = spelling(value).split(":"), spelling(code_of(value)).split(":")
    if len(labels) != len(codes):
        return labels
    return [label if label == code else Coded(label, code) for label, code in zip(labels, codes, strict=True)]


def _respelt(values: Sequence[str], fitted: Sequence[str], name: str) -> list[str]:
    """Each value as the fitted rows spell it. Both may repeat."""
    new, old = list(dict.fromkeys(values)), list(dict.fromkeys(fitted))
    spelt = {value: old[at] for value, at in zip(new, _match(new, old, name), strict=True) if at != UNKNOWN}
    return [spelt.get(value, value) for value in values]


def _match(values: Sequence[Any], fitted: Sequence[Any], name: str) -> Array:
    new, old = (pd.Index(list(one), tupleize_cols=False) for one in (values, fitted))
    new_codes, old_codes = codes_of(values), codes_of(fitted)
    readings = [(new, old)]
    # Two files that both have labels may number them differently, so only their labels count.
    if (new_codes is None) != (old_codes is None):
        readings.append((new if new_codes is None else new_codes, old if old_codes is None else old_codes))
    matches = [locate(*reading) for reading in readings]
    best = int(np.argmin([np.sum(match.positions == UNKNOWN) for match in matches]))
    found = matches[best].positions
    vouch_for(matches[best], *readings[best], f"the {len(new):,} values of {name!r}")
    if len(strangers := new[found == UNKNOWN]):
        absent = old.delete(found[found != UNKNOWN])
        _refuse_other_words(strangers, absent, name)
        recoded = new_codes is not None and old_codes is not None and new_codes.isin(old_codes).all()
        if len(absent) == len(old) == len(strangers) > 1 and (recoded or _are_numbers(new) != _are_numbers(old)):
            raise InputError(
                f"None of the {len(new):,} values of {name!r} ({examples(new)}) is among the {len(old):,} that were "
                f"fitted ({examples(old)}), so they seem to be coded in another way. Recode them as those."
            )
    return found


def _refuse_other_words(strangers: pd.Index, absent: pd.Index, name: str) -> None:
    """`absent` holds the fitted values that the new rows lack."""
    texts = [value for value in strangers if isinstance(value, str)]
    if totals := [text for text in texts if TOTAL.fullmatch(text)]:
        raise InputError(
            f"{name!r} has {examples(totals)}, which was not fitted and seems to be a total of the other rows. "
            "Drop those rows, or their people would count twice."
        )
    known = {_gist(value): value for value in absent if isinstance(value, str)} if texts else {}
    if pairs := [(text, known[gist]) for text in texts if (gist := _gist(text)) and gist in known]:
        shown = ", ".join(f"{str(text)!r} for {str(value)!r}" for text, value in pairs[:3])
        raise InputError(
            f"{len(pairs):,} values of {name!r} were not fitted, but seem to be fitted ones in another spelling "
            f"({shown}). Spell them as the fitted rows do. If they are other groups, give them plainly other names."
        )


def _gist(text: str) -> tuple[str, ...]:
    """The words, numbers and signs of a label, without its accents, punctuation and filling words."""
    text = "".join(c for c in unicodedata.normalize("NFKD", text.casefold()) if not unicodedata.combining(c))
    for words, sign in _SYNONYMS.items():
        text = re.sub(words, sign, text)
    return tuple(word.lstrip("0") or "0" for word in re.findall(r"^-|-$|\d+|[^\W\d_]+|[<>+≤≥]", text.strip()))


def _are_numbers(values: pd.Index) -> bool:
    return not pd.to_numeric(values.map(spelling), errors="coerce").hasnans
