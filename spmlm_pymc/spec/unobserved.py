"""The rows that lack only their outcome. They are not fitted, but they belong to the population of every estimate.

Under a lag or errors, most such rows are not dropped at all: see `gaps`.
"""

import warnings

import numpy as np
import pandas as pd

from spmlm_pymc._messages import DataWarning, InputError
from spmlm_pymc._types import Array
from spmlm_pymc.spec.encoding import Encoder
from spmlm_pymc.tables import subtotals


def unobserved_rows(encoder: Encoder, whole: pd.DataFrame, fitted: Array) -> pd.DataFrame | None:
    """The cleaned predictors of the rows that have all of them, and yet are not among those that `fitted` marks."""
    columns = list(dict.fromkeys([*encoder.formula.predictors, *encoder.roles.values()]))
    if fitted.all() or not columns:
        return None
    whole = whole.copy(deep=False)
    for name in whole.select_dtypes("float").columns.drop_duplicates():
        whole[name] = whole[name].where(~np.isinf(whole[name]))
    # The whole table is cleaned, so that these rows' text is read as that of the fitted rows was.
    with warnings.catch_warnings(action="ignore", category=DataWarning):
        spare = ~(fitted | subtotals(whole))
        try:
            table, complete = encoder.using(missing="drop").clean(whole, columns)
        except InputError:  # only these rows can be at fault, and the fit has already said that it dropped them
            return None
    found = table[spare[complete]]
    return found if len(found) else None
