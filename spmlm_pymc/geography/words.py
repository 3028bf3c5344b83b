"""The lines, words and numbers of a neighbour file, with the line of any fault."""

import json
import math
import re
from collections.abc import Iterator
from typing import NamedTuple


class Malformed(Exception):
    """A fault at a line of a neighbour file."""

    def __init__(self, line: int, fault: str) -> None:
        super().__init__(f"line {line}: {fault}.")


class Word(NamedTuple):
    line: int
    text: str


def lines_of(text: str, ours: bool = False) -> Iterator[tuple[int, list[str]]]:
    """The number and the words of each line that has any. A quoted id may hold spaces."""
    for number, line in enumerate(re.split(r"\r*\n|\r", text), start=1):
        if '"' not in line:
            words = line.split()
        elif ours:
            words = [_unquoted(Word(number, word)) for word in re.findall(r'"(?:[^"\\]|\\.)*"|\S+', line)]
        else:
            words = [a or b for a, b in re.findall(r'"([^"]+)"|(\S+)', line)]
        if words:
            yield number, words


def _unquoted(word: Word) -> str:
    try:
        return json.loads(word.text) if word.text[0] == '"' else word.text
    except ValueError:
        raise Malformed(word.line, f"expected an id in quotes, but found {quote([word.text])}") from None


def as_count(word: Word, what: str) -> int:
    # R writes 100000 as 1e+05.
    if not re.fullmatch(r"[0-9]{1,15}(\.0*)?|[1-9]e\+0[0-9]", word.text):
        raise Malformed(word.line, f"expected {what}, but found {quote([word.text])}")
    return int(float(word.text))


def as_weight(word: Word, decimal_mark: str = ".") -> float:
    try:
        weight = float(word.text.replace(decimal_mark, "."))
    except ValueError:
        weight = math.nan
    if not 0 <= weight < math.inf:
        raise Malformed(word.line, f"expected a weight of 0 or more, but found {quote([word.text])}")
    return weight


def quote(words: list[str]) -> str:
    text = " ".join(words)
    return repr(text if len(text) <= 40 else text[:40] + "...") if text else "nothing"
