"""A formula's text as tokens, nested by their brackets."""

import re
from collections.abc import Iterator
from dataclasses import dataclass

from spmlm_pymc._messages import InputError

# A name is whatever holds no ASCII punctuation but "." and "_": `\w` would cut Thai or Hindi words at their vowels.
_LETTER = r"[^\s!-\-/:-@\[-^`{-~]"
# The package in splines::bs(x) is passed over.
_TOKEN = re.compile(
    rf"""(?P<space>\s*)(?:[A-Za-z][A-Za-z0-9]*::)?(?:
        (?P<quoted>`[^`]+`)
      | (?P<string>"(?:\\.|[^"\\])*"|'(?:\\.|[^'\\])*')
      | (?P<number>(?:[0-9]+\.?[0-9]*|\.[0-9]+)(?:[eE][-+]?[0-9]+)?(?!{_LETTER}))
      | (?P<name>{_LETTER}+)
      | (?P<symbol>\|\||&&|\*\*|//|%in%|%%|%/%|[<>=!]=|\S)
    )""",
    re.VERBOSE,
)
_DEEPEST = 30


@dataclass(frozen=True)
class Token:
    """A name, a literal, a symbol, or a pair of round brackets with the tokens inside them."""

    kind: str
    text: str
    spaced: bool = False
    inside: tuple["Token", ...] = ()

    @property
    def column(self) -> str | None:
        """The column that this token would name."""
        return self.text.strip("`") if self.kind in ("name", "quoted") else None


Tokens = tuple[Token, ...]


def tokenize(text: str) -> Tokens:
    """The outermost tokens of a text."""
    levels: list[list[Token]] = [[]]
    for match in _TOKEN.finditer(text.strip()):
        kind = str(match.lastgroup)
        token = Token(kind, match[kind], bool(match["space"]))
        if token.text in ("`", '"', "'"):
            raise InputError(f"The formula {text!r} opens a {token.text} and does not close it.")
        if token.text == ")":
            if len(levels) == 1:
                raise InputError(f"The formula {text!r} closes a bracket that it did not open.")
            inside = tuple(levels.pop())
            token = bracketed(inside, levels[-1].pop().spaced)
        levels[-1].append(token)
        if token.text == "(":
            levels.append([])
        if len(levels) > _DEEPEST:
            raise InputError(f"The formula nests brackets more than {_DEEPEST} deep. Make a column of that term.")
    if len(levels) > 1:
        raise InputError(f"The formula {text!r} opens a bracket and does not close it.")
    return tuple(levels[0])


def spell(tokens: Tokens) -> str:
    """The tokens as they were written, on one line."""
    return "".join(" " * token.spaced + token.text for token in tokens).strip()


def split(tokens: Tokens, *symbols: str) -> list[Tokens]:
    """The runs of tokens between the symbols."""
    cuts = [position for position, token in enumerate(tokens) if token.text in symbols]
    return [tokens[start + 1 : stop] for start, stop in zip([-1, *cuts], [*cuts, len(tokens)], strict=True)]


def with_next(tokens: Tokens) -> Iterator[tuple[Token, Token]]:
    """Each token and the one after it, which is blank at the end."""
    return zip(tokens, (*tokens[1:], Token("end", "")), strict=False)


def arguments(tokens: Tokens, *functions: str) -> list[Tokens] | None:
    """The arguments, if the tokens are one call of one of the functions."""
    is_call = len(tokens) == 2 and tokens[0].text in functions and tokens[1].kind == "brackets"
    return split(tokens[1].inside, ",") if is_call else None


def bracketed(tokens: Tokens, spaced: bool = False) -> Token:
    """The tokens in a pair of round brackets."""
    return Token("brackets", f"({spell(tokens)})", spaced, tokens)


def operations(tokens: Tokens, *symbols: str) -> list[tuple[str, Tokens]]:
    """Each run of tokens with the symbol before it, which is blank at first. A sign stays with what it signs."""
    cuts = [
        position
        for position, token in enumerate(tokens)
        if token.text in symbols
        and (token.text not in ("+", "-") or (position and tokens[position - 1].kind != "symbol"))
    ]
    spans = zip([-1, *cuts], [*cuts, len(tokens)], strict=True)
    return [(tokens[start].text if start >= 0 else "", tokens[start + 1 : stop]) for start, stop in spans]
