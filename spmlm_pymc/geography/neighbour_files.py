"""Parsers of GAL, GWT, INLA graph and GeoBUGS files.

libpysal reads some of these, but drops leading zeros and cannot say where a file is wrong.
Nothing here is allocated from a count that a file claims, only from what it holds.
"""

import math
import re
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy import sparse

from spmlm_pymc._messages import warn
from spmlm_pymc.geography.labelling import Listing


class Malformed(Exception):
    """A fault at a line of a neighbour file."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(f"line {line}: {fault}.")


class Word(NamedTuple):
    line: int
    text: str


class Link(NamedTuple):
    line: int
    focal: str
    neighbour: str
    weight: float = 1.0


def parse_gal(text: str) -> Listing:
    """A header, then for each area a line "id count" and a line of its neighbours' ids."""
    lines = _lines(text)
    line, size, name = _header(lines)
    areas: dict[str, int] = {}
    links: list[Link] = []
    for line, words in lines:
        if len(words) != 2:
            raise Malformed(line, f"expected an id and its number of neighbours, but found {_quote(words)}")
        area, count = words[0], _whole(Word(line, words[1]), "a number of neighbours")
        _add_area(areas, Word(line, area), size)
        found: list[Link] = []
        while len(found) < count and (following := next(lines, None)):
            found += [Link(following[0], area, neighbour) for neighbour in following[1]]
        if len(found) != count:
            raise Malformed(line, f"area {area} has a count of {count}, but the list that follows has another length")
        links += found
    if len(areas) < size:
        raise Malformed(line, f"the file ends after {len(areas):,} of the {size:,} areas that its header counts")
    return Listing(_matrix(areas, links), _keys(areas, name))


def parse_gwt(text: str) -> Listing:
    """A header, then a line "id id weight" for each link. An island may be left out."""
    lines = _lines(text)
    start, size, name = _header(lines)
    rows, links = list(lines), []
    decimal_mark = "." if any("." in words[-1] for _, words in rows) else ","
    for line, words in rows:
        if len(words) != 3:
            raise Malformed(line, f"expected two ids and a weight, but found {_quote(words)}")
        links.append(Link(line, words[0], words[1], _weight(Word(line, words[2]), decimal_mark)))
    if not links:
        raise Malformed(start, "no links follow the header")
    areas: dict[str, int] = {}
    for word in [Word(link.line, link.focal) for link in links] + [Word(link.line, link.neighbour) for link in links]:
        if word.text not in areas:
            _add_area(areas, word, size)
    matrix = _matrix(areas, links)
    if matrix.data.max() > max(1, matrix.data.min()):
        warn(
            f"The GWT file's values, up to {matrix.data.max():g}, were taken as weights. If they are distances, as "
            "GeoDa writes them, far neighbours now count most: use Areas(areas.graph.transform('b')) instead."
        )
    return Listing(matrix, _keys(areas, name), unlisted=size - len(areas))


def parse_inla(text: str) -> Listing:
    """The number of areas, then for each its number, its count and its neighbours. Line breaks mean nothing."""
    words = (Word(line, word) for line, row in _lines(re.sub(r"#[^\r\n]*", "", text)) for word in row)
    last = Word(1, "")

    def take(what: str) -> int:
        nonlocal last
        if (word := next(words, None)) is None:
            raise Malformed(last.line, f"the file ends where {what} should follow")
        last = word
        return _whole(word, what)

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
    sizes = [_whole(word, "a number of neighbours") for word in counts]
    if sum(sizes) != len(neighbours):
        raise Malformed(adj_line, f"'adj' has {len(neighbours):,} values, but 'num' adds up to {sum(sizes):,}")
    weights = [1.0] * len(neighbours)
    if re.search(r"\bweights\s*(=|<-)\s*c\b", text):
        line, values = _vector(text, "weights")
        if len(values) != len(neighbours):
            raise Malformed(line, f"'weights' has {len(values):,} values, but 'adj' has {len(neighbours):,}")
        weights = [_weight(word) for word in values]
    owners = np.repeat(np.arange(1, len(sizes) + 1), sizes)
    links = [
        Link(word.line, str(owner), str(_whole(word, "a neighbour's number")), weight)
        for owner, word, weight in zip(owners, neighbours, weights, strict=True)
    ]
    return _numbered(1, len(sizes), links)


def _lines(text: str) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any. A quoted id may hold spaces."""
    for number, line in enumerate(re.split(r"\r*\n|\r", text), start=1):
        words = [a or b for a, b in re.findall(r'"([^"]+)"|(\S+)', line)] if '"' in line else line.split()
        if words:
            yield number, words


def _header(lines: Iterator[tuple[int, list[str]]]) -> tuple[int, int, str | None]:
    """The line, the number of areas and the id column, from "n" or GeoDa's "0 n layer column", whose flag may be 1."""
    line, words = next(lines, (1, [""]))
    if len(words) > 1 and words[0] != "0" and (words[0] != "1" or len(words) < 4):
        raise Malformed(line, f"expected the number of areas, or '0 number layer column', but found {_quote(words)}")
    if not (size := _whole(Word(line, words[len(words) > 1]), "the number of areas")):
        raise Malformed(line, "the number of areas is 0")
    return line, size, words[-1] if len(words) > 3 and words[-1].lower() not in ("unknown", "na") else None


def _vector(text: str, name: str) -> tuple[int, list[Word]]:
    """The first line and the values of R's `name = c(...)`."""
    opening = re.search(rf"\b{name}\s*(=|<-)\s*c\s*\(", text)
    if opening is None:
        raise Malformed(text.rstrip().count("\n") + 1, f"the file ends without '{name} = c(...)'")
    start = text.count("\n", 0, opening.end()) + 1
    body, closed, _ = text[opening.end() :].partition(")")
    if not closed:
        raise Malformed(start, f"the bracket of {name!r} is never closed")
    rows = _lines(body.replace(",", " "))
    return start, [Word(start + line - 1, word.removesuffix("L")) for line, row in rows for word in row]


def _whole(word: Word, what: str) -> int:
    # R writes 100000 as 1e+05.
    if not re.fullmatch(r"[0-9]{1,15}(\.0*)?|[1-9]e\+0[0-9]", word.text):
        raise Malformed(word.line, f"expected {what}, but found {_quote([word.text])}")
    return int(float(word.text))


def _weight(word: Word, decimal_mark: str = ".") -> float:
    try:
        weight = float(word.text.replace(decimal_mark, "."))
    except ValueError:
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise Malformed(word.line, f"expected a weight of 0 or more, but found {_quote([word.text])}")
    return weight


def _quote(words: list[str]) -> str:
    text = " ".join(words)
    return repr(text if len(text) <= 40 else text[:40] + "...") if text else "nothing"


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


def _keys(areas: dict[str, int], name: str | None) -> pd.Index:
    """Integers if nothing is lost by that, else the ids as written."""
    if all(re.fullmatch(r"0|-?[1-9][0-9]{0,17}", area) for area in areas):
        return pd.Index([int(area) for area in areas], name=name)
    return pd.Index(list(areas), name=name)
