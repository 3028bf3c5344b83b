"""What the structures over the areas of a map share."""

from dataclasses import dataclass, field
from weakref import WeakKeyDictionary

from scipy import sparse

from spmlm_pymc._messages import InputError
from spmlm_pymc.geography import Areas, row_standardise
from spmlm_pymc.linalg import Resolvent
from spmlm_pymc.mappers import AreaIndex
from spmlm_pymc.structures.base import WeightedSum


@dataclass(frozen=True, eq=False, repr=False)
class Spatial(WeightedSum):
    """A structure with one effect for each area."""

    areas: Areas = field()  # without the base class's default

    def __post_init__(self) -> None:
        require_areas(self.areas, type(self).__name__)

    @property
    def n_effects(self) -> int:
        return len(self.areas)

    def mapper(self) -> AreaIndex:
        return AreaIndex(self.areas)

    @property
    def links(self) -> sparse.csr_array:
        """The areas' weights as this structure reads them: by default, the symmetric adjacency."""
        return self.areas.network.adjacency


def require_areas(areas: object, user: str) -> None:
    if not isinstance(areas, Areas):
        raise InputError(
            f"{user} takes an Areas, not a {type(areas).__name__}. "
            'Make one with Areas(source, id="column") or Areas.read(path, id="column").'
        )


_RESOLVENTS: WeakKeyDictionary[Areas, Resolvent] = WeakKeyDictionary()


def resolvent_of(areas: Areas) -> Resolvent:
    """I − λM for the areas' row-standardised weights M. Every model of these areas shares its eigenvalues."""
    if areas not in _RESOLVENTS:
        _RESOLVENTS[areas] = Resolvent(row_standardise(areas.network.weights))
    return _RESOLVENTS[areas]
