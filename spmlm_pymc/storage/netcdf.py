"""The file of a saved fit: ArviZ's groups, and one more that holds everything else."""

import os
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np
import pandas as pd
import xarray as xr

from spmlm_pymc._files import as_path, drafted, require_netcdf
from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError
from spmlm_pymc._types import Array
from spmlm_pymc.storage.hdf5 import write_groups
from spmlm_pymc.storage.packing import pack, unpack

FORMAT = 3
_MARK, _GROUP = "spmlm_format", "spmlm"


def write(path: str | os.PathLike[str], groups: Mapping[str, xr.Dataset], record: Mapping[str, Any]) -> None:
    datasets = {name: _storable(group) for name, group in groups.items()}
    datasets[_GROUP] = xr.Dataset({"record": ("byte", pack(record))})
    require_netcdf(as_path(path))
    with drafted(path) as draft:
        write_groups(draft, datasets, {_MARK: FORMAT})


def read(path: str | os.PathLike[str]) -> tuple[xr.Dataset, xr.Dataset, dict[str, Any]]:
    """The posterior, the sampler's statistics and the record. Labels come back as `plain` left them."""
    source = Path(path).expanduser()
    if not source.is_file():
        raise InputError(f"There is no file {path}. Pass the path that was given to Fit.save.")

    def opened(group: str | None) -> xr.Dataset:
        # From a file object, the netCDF library neither caches nor locks the path.
        return xr.open_dataset(file, group=group, engine="h5netcdf", phony_dims="sort")

    def loaded(group: str) -> xr.Dataset:
        with opened(group) as dataset:
            require_memory(dataset.nbytes, f"Loading {source.name}", "Open it lazily, with arviz.from_netcdf.")
            return dataset.load().drop_encoding()

    with reading(path, InputError, MemoryError), source.open("rb") as file:
        with opened(None) as root:
            found = root.attrs.get(_MARK)
        if found is None:
            raise InputError(f"{path} is not a saved fit: Fit.save did not write it. Try arviz.from_netcdf.")
        if found > FORMAT:
            raise InputError(
                f"{path} has format {found}, from a newer spmlm-pymc, and this version reads up to format {FORMAT}. "
                "Upgrade spmlm-pymc."
            )
        return loaded("posterior"), loaded("sample_stats"), unpack(loaded(_GROUP)["record"].to_numpy())


@contextmanager
def reading(path: str | os.PathLike[str], *passing: type[Exception]) -> Iterator[None]:
    """A bad file can fail in any library and in any way. Say so in one way, but for the errors in `passing`."""
    try:
        yield
    except passing:
        raise
    except PermissionError as error:
        raise InputError(f"Could not read {path} ({error.strerror}). Check its permissions.") from error
    except Exception as error:
        raise InputError(
            f"{path} is damaged, or is not a saved fit ({str(error).rstrip('.')}). Copy or save it again."
        ) from error


def plain(labels: pd.Index) -> Array:
    """Labels as netCDF can hold them: numbers as they are, and anything else as text."""
    values = np.asarray(labels)
    return values if values.dtype.kind in "biuf" else np.array([str(label) for label in labels], dtype=object)


def _storable(group: xr.Dataset) -> xr.Dataset:
    labels = {dim: plain(index) for dim, index in group.indexes.items() if dim in group.dims}
    return group.drop_vars(list(group.coords)).assign_coords(labels).drop_attrs()
