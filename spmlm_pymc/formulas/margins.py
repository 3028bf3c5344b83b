"""Which categories of a term drop their reference level, so that the columns span what R's do and none is repeated.

A category coded in full spans its contrasts and the constant. So the term a:x, with a in full, spans two parts: a⁻:x,
with a by contrasts, and x. A part is written as the set of its factors. The columns are laid out in three steps:
find the parts that R's columns span, give each to the first term that has it, and join a term's parts where
a⁻:x and x make a:x again.

A boolean is a category in R. Its one contrast is the boolean itself, as 0 and 1.
"""

from collections.abc import Collection, Sequence
from itertools import product

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.formulas.factors import Factor
from spmlm_pymc.formulas.terms import Term

# A product of factors, each with whether it has a column for every level.
Piece = tuple[tuple[Factor, bool], ...]
Part = frozenset[Factor]

_MOST_CATEGORIES = 12  # in one term


def lay_out(
    sides: Sequence[tuple[tuple[Term, ...], bool]], categories: set[Factor], booleans: set[Factor], like_r: bool
) -> list[tuple[Piece, ...]]:
    """The pieces of the fixed terms, or of each bar of one group. A side is its terms, and whether R joins them.

    Without `like_r` booleans are numbers, and every term spans all its parts.
    """
    own = [_span(terms, categories) for terms, _ in sides]
    wanted, free = own, categories
    if like_r:
        either = categories | booleans
        wanted = [span_in_r(terms, either) if together else _span(terms, either) for terms, together in sides]
        if lacking := _union(own) - _union(wanted):
            names = sorted(":".join(sorted(factor.name for factor in part)) for part in lacking)
            warn(
                f"As in R, an interaction has no column for a reference category, although the formula lacks its "
                f"margin ({examples(names)}). The model then depends on which category that is. Add the margin as a "
                f"term."
            )
        # Booleans stay single columns where those span the same.
        if not _union(wanted) <= _union(own):
            free = either
    return [_pieces(terms, free, parts) for (terms, _), parts in zip(sides, wanted, strict=True)]


def parts_of(pieces: Sequence[Piece]) -> set[Part]:
    """What the pieces span."""
    terms = [(tuple(factor for factor, _ in piece), [factor for factor, full in piece if full]) for piece in pieces]
    return {frozenset(part) for term, free in terms for part in _parts(term, free)}


def _parts(term: Term, free: Collection[Factor]) -> list[Term]:
    """The term with and without each of the free factors."""
    if sum(factor in free for factor in term) > _MOST_CATEGORIES:
        raise InputError(f"A term may join {_MOST_CATEGORIES} categories at most. Make one column of several.")
    choices = [((factor,), ()) if factor in free else ((factor,),) for factor in term]
    return [sum(choice, ()) for choice in product(*choices)]


def _span(terms: Sequence[Term], free: Collection[Factor]) -> set[Part]:
    return {frozenset(part) for term in terms for part in _parts(term, free)}


def span_in_r(terms: Sequence[Term], categories: Collection[Factor]) -> set[Part]:
    """R codes a category by contrasts if the rest of its term lies within an earlier one (Chambers and Hastie 1992).

    If there is no intercept, the first category is coded in full in any case.
    """
    span: set[Part] = set()
    earlier: list[Part] = [frozenset()]
    has_constant = () in terms
    for term in terms:
        members = frozenset(term)
        full = [factor for factor in term if factor in categories]
        reduced = [factor for factor in full if any(map((members - {factor}).issubset, earlier))]
        if full and not has_constant:
            reduced, has_constant = [], True
        span |= _span([term], set(full) - set(reduced))
        earlier.append(members)
    return span


def _union(spans: Sequence[set[Part]]) -> set[Part]:
    return set().union(*spans)


def _pieces(terms: Sequence[Term], free: Collection[Factor], wanted: set[Part]) -> tuple[Piece, ...]:
    pieces, left = [], set(wanted)
    for term in terms:
        parts = [part for part in _parts(term, free) if frozenset(part) in left]
        left -= set(map(frozenset, parts))
        pieces += _joined([tuple((factor, False) for factor in part) for part in parts], free)
    return tuple(pieces)


def _joined(pieces: Sequence[Piece], free: Collection[Factor]) -> list[Piece]:
    """From the shortest piece on, P and a⁻:P become a:P."""
    joined: list[Piece] = []
    for piece in sorted(pieces, key=len):
        margins = {piece[:i] + piece[i + 1 :]: f for i, (f, full) in enumerate(piece) if f in free and not full}
        if (margin := next((other for other in joined if other in margins), None)) is None:
            joined.append(piece)
        else:
            joined.remove(margin)
            joined = _joined([*joined, tuple((f, full or f == margins[margin]) for f, full in piece)], free)
    return joined
