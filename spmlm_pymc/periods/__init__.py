"""Periods as people write them, and where they lie in time. Fitting, prediction and the commands all read them here."""

from spmlm_pymc.periods import edition_2
from spmlm_pymc.periods.choice import check_format
from spmlm_pymc.periods.reading import coordinates, periods_if_any, read_periods
from spmlm_pymc.periods.timeline import Timeline

__all__ = ["Timeline", "check_format", "coordinates", "edition_2", "periods_if_any", "read_periods"]
