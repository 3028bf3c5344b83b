"""How an outcome depends on its linear predictor η, one family to a file."""

from spmlm_pymc._messages import InputError, unknown
from spmlm_pymc.spec.families.base import Family, Own, Scales
from spmlm_pymc.spec.families.bernoulli import Bernoulli
from spmlm_pymc.spec.families.binomial import Binomial
from spmlm_pymc.spec.families.gaussian import Gaussian
from spmlm_pymc.spec.families.known_errors import KnownErrors
from spmlm_pymc.spec.families.negative_binomial import NegativeBinomial
from spmlm_pymc.spec.families.ordinal import Ordinal
from spmlm_pymc.spec.families.poisson import Poisson
from spmlm_pymc.spec.families.student_t import StudentT
from spmlm_pymc.spec.families.zero_inflated_poisson import ZeroInflatedPoisson

_ALL = Gaussian, StudentT, Bernoulli, Binomial, Ordinal, Poisson, NegativeBinomial, ZeroInflatedPoisson
FAMILIES: dict[str, Family] = {kind.name: kind() for kind in _ALL}

__all__ = ["FAMILIES", "Family", "KnownErrors", "Own", "Scales", "family_called"]


def family_called(name: object) -> Family:
    if isinstance(name, str) and name in FAMILIES:
        return FAMILIES[name]
    letters = "".join(filter(str.isalnum, str(name).casefold().split("(")[0]))
    for family in FAMILIES.values():
        if letters in (family.name.replace("_", ""), *family.aliases):
            raise InputError(f"There is no family {name!r}. Did you mean {family.name!r}? It has a {family.link} link.")
    raise unknown("family", name, FAMILIES)
