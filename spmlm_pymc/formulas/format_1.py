"""What a formula means in a saved fit of format 1, which holds only its text.

It differs from R in these ways. Formulaic expands the terms. `%%` binds like `*`. A boolean is always one column of
0 and 1. An interaction spans all its margins.
"""

from collections.abc import Iterator
from dataclasses import replace

import formulaic

from spmlm_pymc.formulas.covariates import Covariates
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.formula import Formula, read_bars, split_summands
from spmlm_pymc.formulas.terms import Term
from spmlm_pymc.formulas.tokens import Tokens, spell, split, tokenize, with_next


def formula(text: str) -> Formula:
    """The formula with the columns that were fitted."""
    left, right = split(tokenize(text), "~")
    fixed, brackets, _ = split_summands(right)
    return Formula(text, _factor(left), _expand(fixed), *read_bars(brackets, _expand), like_r=False)


def covariates(text: str) -> Covariates:
    """The areas' covariates with the columns that were fitted."""
    terms = _expand(tokenize(text.strip().removeprefix("~")))
    return Covariates(text, ((), *(term for term in terms if term)), like_r=False)


def _expand(tokens: Tokens) -> tuple[Term, ...]:
    keys: dict[Factor, str] = {}
    terms = formulaic.Formula(" ".join(_skeleton(tokens, keys)))
    factors = {key: factor for factor, key in keys.items()}
    return tuple(tuple(factors[part.expr] for part in term.factors if part.expr != "1") for term in terms)


def _skeleton(tokens: Tokens, keys: dict[Factor, str]) -> Iterator[str]:
    """The operators, with a stand-in for each factor. Formulaic sees no other text of the file."""
    is_call = False
    for token, following in with_next(tokens):
        if token.column is not None:
            factor = _factor((token, following) if following.kind == "brackets" else (token,))
            yield keys.setdefault(factor, f"f{len(keys)}")
        elif token.kind == "brackets":
            yield from () if is_call else ("(", *_skeleton(token.inside, keys), ")")
        elif token.text in (*"+-*:/^0123456789", "**", "%in%"):
            yield token.text
        else:
            raise ValueError(f"Its formula holds {token.text!r}.")
        is_call = token.column is not None


def _factor(tokens: Tokens) -> Factor:
    def loosened(run: Tokens) -> Tokens:
        return tuple(
            replace(token, text="%" if token.text == "%%" else token.text, inside=loosened(token.inside))
            for token in run
        )

    factor = Factor.parse(loosened(tokens))
    return factor if len(tokens) == 1 else replace(factor, name=spell(tokens))
