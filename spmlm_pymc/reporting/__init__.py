"""One HTML page about one fit or several."""

from spmlm_pymc.reporting.page import report

__all__ = ["report"]
