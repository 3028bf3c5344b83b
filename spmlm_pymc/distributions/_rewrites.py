"""A rewrite without which PyMC 5 never finishes compiling some models.

PyTensor 2 turns the array `0 / x` into zeros of the shape of `0 / x`. That keeps the quotient in the graph, so it is
rewritten again, without end. The data decide whether a graph has such a zero.
"""

from typing import Any

import pytensor
import pytensor.tensor as pt
from pytensor.graph import node_rewriter
from pytensor.tensor.rewriting.basic import register_canonicalize
from pytensor.tensor.shape import Shape

from spmlm_pymc._types import Tensor


@node_rewriter([Shape])
def spmlm_shape_of_quotient(fgraph: Any, node: Any) -> list[Tensor] | None:
    """A quotient has the shape of its operands' sum."""
    quotient = node.inputs[0].owner
    return [pt.add(*quotient.inputs).shape] if quotient and quotient.op == pt.true_div else None


if pytensor.__version__.startswith("2."):
    register_canonicalize(spmlm_shape_of_quotient)
