"""Parsers of GAL, GWT, INLA graph and GeoBUGS files.

libpysal reads some of these, but drops leading zeros and cannot say where a file is wrong.
Nothing here is allocated from a count that a file claims, only from what it holds.
"""

import re
from collections.abc import Callable, Iterator
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import warn
from spmlm_pymc.geography.labelling import Listing
from spmlm_pymc.geography.matrices import entry_rows
from spmlm_pymc.geography.words import Malformed, Word, as_count, as_weight, lines_of, quote

# A file that we wrote has this in place of the layer's name, followed by the kind of its ids. Its values are known to
# be weights, and its quoted words are JSON.
OURS = "spmlm_"
_KINDS: dict[str, Callable[[str], Any]] = {"rows": int, "integer": int, "float": float, "text": str}


class Header(NamedTuple):
    line: int
    size: int
    name: str | None  # of the id column
    kind: str | None  # of the ids, in a file that we wrote


class Link(NamedTuple):
    line: int
    focal: str
    neighbour: str
    weight: float = 1.0


def parse_gal(text: str) -> Listing:
    """A header, then for each area a line "id count" and a line of its neighbours' ids."""
    header, lines = _opened(text)
    line, size = header.line, header.size
    areas: dict[str, int] = {}
    links: list[Link] = []
    for line, words in lines:
        if len(words) != 2:
            raise Malformed(line, f"expected an id and its number of neighbours, but found {quote(words)}")
        area, count = words[0], as_count(Word(line, words[1]), "a number of neighbours")
        _add_area(areas, Word(line, area), size)
        found: list[Link] = []
        while len(found) < count and (following := next(lines, None)):
            found += [Link(following[0], area, neighbour) for neighbour in following[1]]
        if len(found) != count:
            raise Malformed(line, f"area {area} has a count of {count}, but the list that follows has another length")
        links += found
    if len(areas) < size:
        raise Malformed(line, f"the file ends after {len(areas):,} of the {size:,} areas that its header counts")
    return Listing(_matrix(areas, links), _keys(areas, header))


def parse_gwt(text: str, kernel: bool = False) -> Listing:
    """A header, then a line "id id weight" for each link. An island may be left out.

    The third column may hold distances instead, unless the file is known to be a `kernel`.
    """
    header, lines = _opened(text)
    start, size = header.line, header.size
    rows, links = list(lines), []
    decimal_mark = "." if any("." in words[-1] for _, words in rows) else ","
    for line, words in rows:
        if len(words) != 3:
            raise Malformed(line, f"expected two ids and a weight, but found {quote(words)}")
        links.append(Link(line, words[0], words[1], as_weight(Word(line, words[2]), decimal_mark)))
    if not links:
        raise Malformed(start, "no links follow the header")
    areas: dict[str, int] = {}
    for word in [Word(link.line, link.focal) for link in links] + [Word(link.line, link.neighbour) for link in links]:
        if word.text not in areas:
            _add_area(areas, word, size)
    matrix = _matrix(areas, links)
    if header.kind is None and not kernel:
        _doubt_values(matrix)
    return Listing(matrix, _keys(areas, header), unlisted=size - len(areas))


def _doubt_values(matrix: sparse.csr_array) -> None:
    """Values are surely weights only if they are all the same, or if each row sums to 1."""
    values = matrix.data[entry_rows(matrix) != matrix.indices]
    sums = matrix.sum(axis=1)
    if not len(values) or 0 < values.min() == values.max():
        return
    if values.min() > 0 and np.allclose(sums[sums > 0], 1, rtol=0, atol=1e-2):
        return
    zeros = np.sum(values == 0)
    warn(
        f"The GWT file's values, from {values.min():g} to {values.max():g}, were taken as weights. If they are "
        "distances, as GeoDa writes them, far neighbours now count most: use Areas(areas.graph.transform('b')) instead."
        + (f" The {zeros:,} links with a value of 0 were left out." if zeros else "")
    )


def parse_inla(text: str) -> Listing:
    """The number of areas, then for each its number, its count and its neighbours. Line breaks mean nothing."""
    words = (Word(line, word) for line, row in lines_of(re.sub(r"#[^\r\n]*", "", text)) for word in row)
    last = Word(1, "")

    def take(what: str) -> int:
        nonlocal last
        if (word := next(words, None)) is None:
            raise Malformed(last.line, f"the file ends where {what} should follow")
        last = word
        return as_count(word, what)

    if not (size := take("the number of areas")):
        raise Malformed(last.line, "the number of areas is 0")
    areas: dict[str, int] = {}
    links = []
    while len(areas) < size:
        area = take(f"record {len(areas) + 1:,} of {size:,}")
        if area > size or (area in (0, size) and str(size - area) in areas):
            raise Malformed(last.line, f"area {area} does not fit a numbering of {size:,} areas from 0 or from 1")
        _add_area(areas, Word(last.line, str(area)), size)
        for _ in range(take(f"the number of neighbours of area {area}")):
            neighbour = take(f"a neighbour of area {area}")
            links.append(Link(last.line, str(area), str(neighbour)))
    if extra := next(words, None):
        raise Malformed(extra.line, f"the file goes on after the {size:,} areas that it counts")
    return _numbered(0 if "0" in areas else 1, size, links)


def parse_geobugs(text: str) -> Listing:
    """An R list of `num` (each area's count), `adj` (all neighbours, area after area) and perhaps `weights`."""
    text = re.sub(r"#.*", "", re.sub(r"\r\n?", "\n", text))
    start, counts = _vector(text, "num")
    adj_line, neighbours = _vector(text, "adj")
    if not counts:
        raise Malformed(start, "'num' is empty")
    sizes = [as_count(word, "a number of neighbours") for word in counts]
    if sum(sizes) != len(neighbours):
        raise Malformed(adj_line, f"'adj' has {len(neighbours):,} values, but 'num' adds up to {sum(sizes):,}")
    weights = [1.0] * len(neighbours)
    if re.search(r"\bweights\s*(=|<-)\s*c\b", text):
        line, values = _vector(text, "weights")
        if len(values) != len(neighbours):
            raise Malformed(line, f"'weights' has {len(values):,} values, but 'adj' has {len(neighbours):,}")
        weights = [as_weight(word) for word in values]
    owners = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    links = [
        Link(word.line, str(owner), str(as_count(word, "a neighbour's number")), weight)
        for owner, word, weight in zip(owners, neighbours, weights, strict=True)
    ]
    return _numbered(1, len(sizes), links)


def _opened(text: str) -> tuple[Header, Iterator[tuple[int, list[str]]]]:
    """The header, which is "n" or GeoDa's "0 n layer column" with a flag that may be 1, and the lines after it."""
    ours = re.match(rf"\s*0\s+\S+\s+{OURS}({'|'.join(_KINDS)})\s", text)
    lines = lines_of(text, ours=bool(ours))
    line, words = next(lines, (1, [""]))
    if len(words) > 1 and words[0] != "0" and (words[0] != "1" or len(words) < 4):
        raise Malformed(line, f"expected the number of areas, or '0 number layer column', but found {quote(words)}")
    if not (size := as_count(Word(line, words[len(words) > 1]), "the number of areas")):
        raise Malformed(line, "the number of areas is 0")
    name = words[-1] if len(words) > 3 and words[-1].lower() not in ("unknown", "na") else None
    return Header(line, size, name, ours[1] if ours else None), lines


def _vector(text: str, name: str) -> tuple[int, list[Word]]:
    """The first line and the values of R's `name = c(...)`."""
    opening = re.search(rf"\b{name}\s*(=|<-)\s*c\s*\(", text)
    if opening is None:
        raise Malformed(text.rstrip().count("\n") + 1, f"the file ends without '{name} = c(...)'")
    start = text.count("\n", 0, opening.end()) + 1
    body, closed, _ = text[opening.end() :].partition(")")
    if not closed:
        raise Malformed(start, f"the bracket of {name!r} is never closed")
    rows = lines_of(body.replace(",", " "))
    return start, [Word(start + line - 1, word.removesuffix("L")) for line, row in rows for word in row]


def _add_area(areas: dict[str, int], word: Word, size: int) -> None:
    if word.text in areas:
        raise Malformed(word.line, f"area {word.text} appears for the second time")
    if len(areas) == size:
        raise Malformed(word.line, f"area {word.text} is one more than the {size:,} that the header counts")
    areas[word.text] = len(areas)


def _matrix(areas: dict[str, int], links: list[Link]) -> sparse.csr_array:
    weights: dict[tuple[int, int], float] = {}
    for line, focal, neighbour, weight in links:
        if neighbour not in areas:
            raise Malformed(line, f"the neighbour {neighbour} of area {focal} is not one of the file's areas")
        if (pair := (areas[focal], areas[neighbour])) in weights:
            raise Malformed(line, f"area {focal} has the neighbour {neighbour} for the second time")
        weights[pair] = weight
    rows, columns = np.array(list(weights), dtype=np.intp).reshape(-1, 2).T
    return sparse.csr_array((list(weights.values()), (rows, columns)), shape=(len(areas), len(areas)), dtype=float)


def _numbered(first: int, size: int, links: list[Link]) -> Listing:
    areas = {str(first + position): position for position in range(size)}
    return Listing(_matrix(areas, links), pd.RangeIndex(first, first + size), numbered=True)


def _keys(areas: dict[str, int], header: Header) -> pd.Index:
    """The ids, of the type that the header states. Otherwise integers if nothing is lost, or else as written."""
    whole = all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", area) for area in areas)
    kind = header.kind or ("integer" if whole else "text")
    try:
        keys = pd.Index([_KINDS[kind](area) for area in areas], name=header.name)
    except ValueError:
        keys = None
    if keys is None or keys.has_duplicates or keys.hasnans:
        raise Malformed(header.line, f"the header's {OURS}{kind} does not fit the ids. Write {OURS}text there")
    return pd.RangeIndex(len(keys)) if kind == "rows" and keys.equals(pd.RangeIndex(len(keys))) else keys
