"""Writing netCDF so that a full disk or Ctrl-C ends in an ordinary exception.

HDF5 cannot recover from a write that fails: it crashes the process when it next closes the file. So it is given a
file whose writes never fail, in a thread that Ctrl-C does not reach, and is stopped between two chunks.
"""

import io
import math
from collections.abc import Mapping
from concurrent.futures import ThreadPoolExecutor
from itertools import product
from pathlib import Path
from typing import Any

import h5netcdf
import xarray as xr

from spmlm_pymc._stopping import Stop, result_of, stop_if_asked
from spmlm_pymc._types import Array

_CHUNK = 2**19  # values


def write_groups(path: Path, groups: Mapping[str, xr.Dataset], attributes: Mapping[str, Any]) -> None:
    """Write the datasets as groups of one file. Numbers get a checksum, so that damage is noticed."""
    stop = Stop()

    def write() -> None:
        with stop.obeyed(), _SafeFile(path) as disk:
            with h5netcdf.File(disk, "w") as file:
                file.attrs.update(attributes)
                for name, group in groups.items():
                    store = xr.backends.H5NetCDFStore(file, group=name, mode="w")
                    _chunked(group).dump_to_store(store, writer=_ChunkWriter(disk))
            disk.raise_failure()

    with ThreadPoolExecutor(1) as pool:
        try:
            result_of(pool.submit(write))
        finally:
            stop.set()


def _chunked(group: xr.Dataset) -> xr.Dataset:
    group = group.drop_encoding()
    for variable in group.data_vars.values():
        if variable.size and variable.ndim and variable.dtype.kind in "biuf":
            variable.encoding.update(fletcher32=True, chunksizes=_chunk_shape(variable.shape))
    return group


def _chunk_shape(shape: tuple[int, ...]) -> tuple[int, ...]:
    """The last dimensions stay whole. The first that does not fit is cut into equal parts, since padding is stored."""
    sizes: list[int] = []
    for length in reversed(shape):
        parts = math.ceil(length / max(_CHUNK // math.prod(sizes), 1))
        sizes.append(math.ceil(length / parts))
    return tuple(reversed(sizes))


class _ChunkWriter:
    """Takes the place of xarray's writer, which would write each variable in one call that cannot be stopped."""

    def __init__(self, disk: "_SafeFile") -> None:
        self._disk = disk

    def add(self, source: Array, target: Any) -> None:
        if not source.size:
            return
        cuts = zip(source.shape, _chunk_shape(source.shape), strict=True)
        for chunk in product(*([slice(i, i + step) for i in range(0, length, step)] for length, step in cuts)):
            stop_if_asked()
            self._disk.raise_failure()
            target[chunk] = source[chunk]


class _SafeFile(io.FileIO):
    """A file that remembers its first failure, and from then on keeps what is written in memory."""

    def __init__(self, path: Path) -> None:
        super().__init__(path, "w+")
        self._failure: OSError | None = None
        self._unwritten: list[tuple[int, bytes]] = []

    def raise_failure(self) -> None:
        if self._failure:
            raise self._failure

    def write(self, data: Any) -> int:
        start, whole = self.tell(), memoryview(data).cast("B")
        try:
            self.raise_failure()
            done = 0
            while done < len(whole):
                done += super().write(whole[done:])
        except OSError as error:
            self._failure = error
            self._unwritten.append((start, bytes(whole)))
            self.seek(start + len(whole))
        return len(whole)

    def readinto(self, buffer: Any) -> int:
        start, whole = self.tell(), memoryview(buffer).cast("B")
        found = super().readinto(whole) or 0
        whole[found:] = bytes(len(whole) - found)
        for offset, data in self._unwritten:
            low, high = max(start, offset), min(start + len(whole), offset + len(data))
            if low < high:
                whole[low - start : high - start] = data[low - offset : high - offset]
        self.seek(start + len(whole))
        return len(whole)

    def truncate(self, size: int | None = None) -> int:
        try:
            return super().truncate(size)
        except OSError as error:
            self._failure = self._failure or error
            return size or 0
