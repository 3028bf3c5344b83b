"""A libpysal Graph that remembers its rows. Importing this imports libpysal, which is slow."""

from collections.abc import Callable
from functools import wraps
from typing import Any

from libpysal.graph import Graph

from spmlm_pymc.geography.origin import Origin

# The methods whose results are still weights among the same rows, or among some of them.
_DERIVING = (
    "assign_self_weight", "copy", "eliminate_zeros", "higher_order", "make_symmetric", "subgraph", "to_W", "transform",
)  # fmt: skip


class TracedGraph(Graph):
    """A Graph that knows the table it was built from, and passes that on to the weights derived from it."""

    origin: Origin | None = None


def _passing_on(method: Callable[..., Any]) -> Callable[..., Any]:
    @wraps(method)
    def derive(self: TracedGraph, *args: Any, **kwargs: Any) -> Any:
        result = method(self, *args, **kwargs)
        if isinstance(result, Graph):
            result = TracedGraph(result.adjacency, result.transformation, is_sorted=True)
        result.origin = self.origin
        return result

    return derive


for _name in filter(vars(Graph).__contains__, _DERIVING):
    setattr(TracedGraph, _name, _passing_on(getattr(Graph, _name)))
