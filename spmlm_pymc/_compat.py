"""The differences between PyMC 5 with ArviZ 0, and PyMC 6 with ArviZ 1."""

import warnings
from functools import cache
from importlib.metadata import version
from typing import Any

import xarray as xr


@cache
def _uses_trees() -> bool:
    return not version("arviz").startswith("0.")


def container(**groups: xr.Dataset) -> Any:
    """The installed ArviZ's own container: a DataTree, or an InferenceData."""
    if _uses_trees():
        return xr.DataTree.from_dict(groups)
    import arviz

    return arviz.InferenceData(**groups)


def group_of(idata: Any, name: str) -> xr.Dataset:
    group = idata[name]
    return group.to_dataset() if isinstance(group, xr.DataTree) else group


def set_group(idata: Any, name: str, group: xr.Dataset) -> None:
    """Add a group, or replace it."""
    if _uses_trees():
        idata[name] = group
    else:
        idata.extend(container(**{name: group}), join="right")


def redraws_after(variable: Any) -> bool:
    """Whether this is an intervention of `pm.do` after which PyMC 5 draws all descendants from their priors."""
    from pytensor.compile import SharedVariable

    return version("pymc").startswith("5.") and isinstance(variable, SharedVariable)


@cache
def draw_in_python(kind: type) -> None:
    """Let PyMC 6's Numba back end draw random variables of this class in Python, without its warning.

    The draws come from SciPy, so that is meant. Densities are always compiled. The filter is set just before each
    warning would come, since one that was set earlier may have been dropped or overruled.
    """
    if version("pytensor").startswith("2."):
        return
    from pytensor.link.numba.dispatch.random import numba_core_rv_funcify

    @numba_core_rv_funcify.register(kind)
    def leave_to_python(op: Any, node: Any) -> None:
        warnings.filterwarnings("ignore", message=f"Numba will use object mode to run {op}")
        raise NotImplementedError


@cache
def mend_rewrites() -> None:
    """Without this, PyMC 5 never finishes compiling some models.

    PyTensor 2 turns the array `0 / x` into zeros of the shape of `0 / x`. That keeps the quotient in the graph, so it
    is rewritten again, without end. The data decide whether a graph has such a zero.
    """
    if not version("pytensor").startswith("2."):
        return
    import pytensor.tensor as pt
    from pytensor.graph import node_rewriter
    from pytensor.tensor.rewriting.basic import register_canonicalize
    from pytensor.tensor.shape import Shape

    @node_rewriter([Shape])
    def spmlm_shape_of_quotient(fgraph: Any, node: Any) -> list[Any] | None:
        """A quotient has the shape of its operands' sum."""
        quotient = node.inputs[0].owner
        return [pt.add(*quotient.inputs).shape] if quotient and quotient.op == pt.true_div else None

    register_canonicalize(spmlm_shape_of_quotient)
