"""The weights among rows, which serve a lag of the outcome, spatial errors, and lag() in the formula."""

from collections.abc import Mapping
from dataclasses import dataclass, replace

from scipy import sparse

from spmlm_pymc.linalg import Polynomial, Resolvent
from spmlm_pymc.spec.defaults import dependence_prior
from spmlm_pymc.spec.densities import Dependence
from spmlm_pymc.spec.priors import Priors
from spmlm_pymc.spec.rows import CrossProducts, Rows

# Each option that takes weights among rows, and its parameter. lag() uses the first that a model has.
PARAMETERS = {"lag": "rho", "error": "rho_e"}


@dataclass(frozen=True, eq=False)
class Link:
    """I − ρW, applied to the outcome under `lag=` and to the residuals under `error=`."""

    option: str
    resolvent: Resolvent  # of the row-standardised W
    rho: Dependence


def links_of(resolvents: Mapping[str, Resolvent], priors: Priors) -> dict[str, Link]:
    """From the weights by option to the links by parameter. Equal weights share one log-determinant."""
    links: dict[str, Link] = {}
    for option, name in PARAMETERS.items():
        if (own := resolvents.get(option)) is not None:
            shared = (link.resolvent for link in links.values() if _equal(link.resolvent.matrix, own.matrix))
            prior = dependence_prior(getattr(priors, name), (-1.0, 1.0), lambda rho: -1 < rho < 1, name)
            links[name] = Link(option, next(shared, own), prior)
    return links


def _equal(first: sparse.csr_array, second: sparse.csr_array) -> bool:
    return abs(first - second).max() < 1e-14


def filtered(products: CrossProducts, rows: Rows, sizes: Mapping[str, int], error: Link) -> list[CrossProducts]:
    """The cross-products of F = [Δ, U] after the filter B = I − ρₑM, by the power of −ρₑ:

    FᵀBᵀBF = FᵀF − ρₑ(FᵀMF + FᵀMᵀF) + ρₑ²(MF)ᵀMF.
    """
    delta, dense = (
        Polynomial({(0, 0): part, (0, 1): error.resolvent.matrix @ part})
        for part in (rows.indicators(sizes), rows.dense() - products.centre)
    )
    blocks = (product.terms.values() for product in (delta.T @ delta, delta.T @ dense, dense.T @ dense))
    return [replace(products, effects=a, mixed=b, dense=c) for a, b, c in zip(*blocks, strict=True)]
