"""What a fit returns, and what can be done with it."""

from spmlm_pymc.results.comparing import compare
from spmlm_pymc.results.fit import Fit, inference_of

__all__ = ["Fit", "compare", "inference_of"]
