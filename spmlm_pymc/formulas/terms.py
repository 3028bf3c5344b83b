"""R's algebra of terms (Wilkinson and Rogers 1973): from `a * (b + c) - 1` to a list of products of factors."""

from collections.abc import Iterable
from dataclasses import dataclass
from itertools import chain

from spmlm_pymc._messages import InputError
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.tokens import Tokens, operations, spell, split

# A product of factors. The intercept is the product of none.
Term = tuple[Factor, ...]

BARS = ("|", "||")
POWERS = ("^", "**")
EXAMPLE = '"price ~ size + (1 | district)"'

# The binary operators, from the loosest. A sign binds more tightly than all of them, and a power more tightly still.
_PRECEDENCE = (("+", "-"), ("*", "/"), ("%in%",), (":",))
_MOST_TERMS = 100_000

# Terms as the factors' numbers in written order, under the set of those numbers: b:a is the term a:b.
_Terms = dict[frozenset[int], tuple[int, ...]]


@dataclass(frozen=True)
class Bar:
    """One (terms | group) of a formula."""

    group: str
    terms: tuple[Term, ...]
    correlated: bool


def expand(tokens: Tokens, nesting: bool = False) -> tuple[Term, ...]:
    """The terms by their number of factors, and so with the intercept first.

    With `nesting`, `b %in% a` is read as `a / b`, and so has the term a too.

    Examples
    --------
    >>> from spmlm_pymc.formulas.tokens import tokenize
    >>> [[factor.name for factor in term] for term in expand(tokenize("a / x + z"))]
    [[], ['a'], ['z'], ['a', 'x']]
    """
    expansion = _Expansion(spell(tokens), nesting)
    terms = sorted(expansion.of(tokens).values(), key=len) if tokens else []
    factors = list(expansion.numbers)
    return tuple(tuple(factors[number] for number in term) for term in [()] * expansion.intercept + terms)


def factors_of(terms: Iterable[Term]) -> tuple[Factor, ...]:
    """The terms' factors in order, each once."""
    return tuple(dict.fromkeys(chain.from_iterable(terms)))


class _Expansion:
    """As in R, 0 and 1 are no terms. They switch the intercept, in brackets too, and the last one decides."""

    def __init__(self, text: str, nesting: bool) -> None:
        self.text = text
        self.nesting = nesting
        self.numbers: dict[Factor, int] = {}
        self.intercept = True

    def of(self, tokens: Tokens, adding: bool = True, level: int = 0) -> _Terms:
        """The terms of a run of tokens, which has no operator looser than `level`."""
        if level == len(_PRECEDENCE):
            return self._signed(tokens, adding)
        if len(split(tokens, *BARS)) > 1:
            raise InputError(f"Cannot place {spell(tokens)!r}. Add each group in brackets of its own, as in {EXAMPLE}.")
        (_, first), *rest = operations(tokens, *_PRECEDENCE[level])
        terms = self.of(first, adding, level + 1)
        for symbol, run in rest:
            terms = self._combine(symbol, terms, self.of(run, adding != (symbol == "-"), level + 1))
        return terms

    def _combine(self, symbol: str, left: _Terms, right: _Terms) -> _Terms:
        if symbol == "+":
            return _distinct([*left.values(), *right.values()]) if left.keys() & right else left | right
        if symbol == "-":
            return {key: term for key, term in left.items() if key not in right}
        if not (left and right):
            raise InputError(
                f"In {self.text!r} one side of {symbol} has no term. Write 0, 1 and minus signs outside of products, "
                "and arithmetic inside I()."
            )
        if symbol == "%in%":
            return self._combine("/", right, left) if self.nesting else self._pairs(_whole(right), left)
        pairs = self._pairs(_whole(left) if symbol == "/" else left, right)
        margins = {":": [], "/": [left], "*": [left, right]}[symbol]
        return _distinct(term for terms in (*margins, pairs) for term in terms.values())

    def _pairs(self, left: _Terms, right: _Terms) -> _Terms:
        if len(left) * len(right) > _MOST_TERMS:
            raise InputError(f"{self.text!r} has too many interactions to expand. Write out those that you need.")
        return _distinct(a + b for a in left.values() for b in right.values())

    def _signed(self, tokens: Tokens, adding: bool) -> _Terms:
        """A minus sign without a left side takes its terms away from nothing."""
        n_signs = next((i for i, token in enumerate(tokens) if token.text not in ("+", "-")), len(tokens))
        n_minus = sum(token.text == "-" for token in tokens[:n_signs])
        terms = self._power(tokens[n_signs:], adding != (n_minus % 2 == 1))
        return {} if n_minus else terms

    def _power(self, tokens: Tokens, adding: bool) -> _Terms:
        base, *exponents = split(tokens, *POWERS)
        terms = power = self._operand(base, adding)
        if not exponents:
            return terms
        order = spell(exponents[0])
        if base[0].kind != "brackets" or len(exponents) > 1 or not (order.isascii() and order.isdigit() and int(order)):
            raise InputError(
                f"In a formula ^ makes interactions, as in (x + z)^2. For a power write I({spell(base)}^{order or 2})."
            )
        for _ in range(min(int(order), len(terms)) - 1):
            power = self._pairs(power, terms)
        return power

    def _operand(self, tokens: Tokens, adding: bool) -> _Terms:
        kinds = ["column" if token.column is not None else token.kind for token in tokens]
        if spell(tokens) == ".":
            raise InputError("A formula cannot use . for all other columns. Name each of them.")
        if spell(tokens) in ("0", "1"):
            self.intercept = adding == (spell(tokens) == "1")
            return {}
        if kinds == ["brackets"]:
            return self.of(tokens[0].inside, adding)
        if kinds in (["column"], ["column", "brackets"]):
            return _distinct([(self.numbers.setdefault(Factor.parse(tokens), len(self.numbers)),)])
        if not tokens:
            raise InputError(f"Cannot read the terms {self.text!r}. Each of + - * : / needs a term on both sides.")
        if len(parts := split(tokens, "$")) == 2:
            raise InputError(f"Cannot read {spell(tokens)!r}. Name the column alone, as {spell(parts[1])}.")
        raise InputError(
            f"Cannot read {spell(tokens)!r} in {self.text!r}. Put + between terms, arithmetic inside I(), as in "
            "I(size / 100), and backticks around a name with spaces or signs, as in `floor area`."
        )


def _distinct(products: Iterable[tuple[int, ...]]) -> _Terms:
    terms: _Terms = {}
    for product in products:
        terms.setdefault(frozenset(product), tuple(dict.fromkeys(product)))
    return terms


def _whole(terms: _Terms) -> _Terms:
    """The product of all their factors."""
    return _distinct([tuple(chain.from_iterable(terms.values()))])
