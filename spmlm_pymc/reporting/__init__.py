"""What is handed on about one fit or several: an HTML page, and a table for a paper."""

from spmlm_pymc.reporting.page import report
from spmlm_pymc.reporting.tabulation import table

__all__ = ["report", "table"]
