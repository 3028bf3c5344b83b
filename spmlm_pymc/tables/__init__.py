"""Tables as people have them: read from a file, cut to clean and complete rows, and written back."""

from spmlm_pymc.tables.cleaning import complete_rows
from spmlm_pymc.tables.reading import Table, read_table
from spmlm_pymc.tables.totals import subtotals
from spmlm_pymc.tables.writing import write_table

__all__ = ["Table", "complete_rows", "read_table", "subtotals", "write_table"]
