"""Sparse linear algebra: log-determinants, traces and the batched Cholesky factorisation."""

from spmlm_pymc.linalg.cholesky import BatchedCholesky, Entries
from spmlm_pymc.linalg.logdet import Resolvent

__all__ = ["BatchedCholesky", "Entries", "Resolvent"]
