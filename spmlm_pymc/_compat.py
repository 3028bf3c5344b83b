"""The differences between PyMC 5 with ArviZ 0, and PyMC 6 with ArviZ 1."""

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
