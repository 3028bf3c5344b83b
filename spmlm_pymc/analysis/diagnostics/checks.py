"""The warnings that every new fit gives."""

from spmlm_pymc._messages import ConvergenceWarning, warn
from spmlm_pymc.analysis.diagnostics.basis import small_bases
from spmlm_pymc.analysis.diagnostics.conflicts import conflicts
from spmlm_pymc.analysis.inference import Inference


def checked(result: Inference) -> Inference:
    for complaint in result.complaints:
        warn(complaint, ConvergenceWarning)
    for note in notes_on(result):
        warn(note)
    return result


def notes_on(result: Inference) -> list[str]:
    """Where the data are at odds with the model: with one of its priors, or with the size of a curve's basis."""
    if result.prior_only:
        return []
    return list(filter(None, [conflicts(result.spec, result.posterior), *small_bases(result.spec, result.posterior)]))
