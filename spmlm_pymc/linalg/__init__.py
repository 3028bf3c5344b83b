"""Sparse linear algebra: log-determinants, traces and the batched Cholesky factorisation."""

from spmlm_pymc.linalg import small
from spmlm_pymc.linalg.cholesky import BatchedCholesky, Entries
from spmlm_pymc.linalg.compiling import compiled
from spmlm_pymc.linalg.logdet import Resolvent
from spmlm_pymc.linalg.pairs import pair_products
from spmlm_pymc.linalg.polynomial import Polynomial

__all__ = ["BatchedCholesky", "Entries", "Polynomial", "Resolvent", "compiled", "pair_products", "small"]
