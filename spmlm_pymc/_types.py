"""Names for the kinds of value that pass between packages."""

from typing import Any, TypeAlias

from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]

# A NumPy array or a PyTensor variable: the samplers share formulas that take either.
Tensor: TypeAlias = Any
