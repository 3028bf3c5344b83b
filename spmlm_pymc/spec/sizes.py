"""How much each row says: its exposure, and the rows that say nothing."""

import numpy as np
import pandas as pd

from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc._types import Array
from spmlm_pymc.spec.columns import numbers
from spmlm_pymc.spec.families import Family
from spmlm_pymc.spec.rows import Rows


def log_exposure(column: pd.Series) -> Array:
    exposure = numbers(column, "exposure")
    if (negative := exposure < 0).any():
        raise InputError(
            f"The exposure {column.name!r} is negative in {negative.sum():,} rows "
            f"({examples(column.index[negative])}). Give expected counts or people at risk. "
            "If the column holds their logarithm, pass it as offset=."
        )
    with np.errstate(divide="ignore"):
        return np.log(exposure)


def note_unexposed(rows: Rows, family: Family, among: int) -> None:
    if len(wrong := rows.index[family.filled(rows.y) > 0]):
        raise InputError(
            f"{len(wrong):,} of the {among:,} rows ({examples(wrong)}) have cases but no exposure, which no rate can "
            "explain. Correct their exposure, merge them with other areas, or drop them."
        )
    if len(rows) == among:
        raise InputError(f"None of the {among:,} rows has any exposure. Check that column.")
    warn(
        f"{len(rows):,} of the {among:,} rows ({examples(rows.index)}) have no exposure and no cases, so they say "
        "nothing about the rate. They are left out, and their areas keep an effect."
    )
