"""Which mapper and structure each curve and field of a formula gets."""

from collections.abc import Callable

from spmlm_pymc.formulas.smooths import CURVE, FIELD, Smooth
from spmlm_pymc.mappers import Splines
from spmlm_pymc.spec.fields import field
from spmlm_pymc.structures import Component, Curve

# By `Smooth.kind`. A saved fit holds only the term, and makes its component again from the rows.
_COMPONENTS: dict[str, Callable[[Smooth], Component]] = {
    CURVE: lambda term: Component(Splines(term), Curve()),
    FIELD: field,
}


def component_of(term: Smooth) -> Component:
    return _COMPONENTS[term.kind](term)
