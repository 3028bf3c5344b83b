"""GAL and GWT files that our own parsers read back without loss, and that other programs read where the ids allow."""

import json
from collections.abc import Iterator
from os import PathLike

import pandas as pd
from pandas.api.types import is_float_dtype
from scipy import sparse

from spmlm_pymc._files import as_path, drafted
from spmlm_pymc._messages import InputError, examples, warn
from spmlm_pymc.geography.ids import is_row_numbers
from spmlm_pymc.geography.neighbour_files import OURS
from spmlm_pymc.geography.network import Network


def write_neighbours(network: Network, path: str | PathLike[str]) -> None:
    path = as_path(path)
    suffix, weights, ids = path.suffix.lower(), network.weights.sorted_indices(), network.ids
    if suffix not in (".gal", ".gwt"):
        raise InputError(
            f"The name {path.name!r} must end in .gal or .gwt, as other neighbour files cannot hold ids. "
            "To write the map, use areas.table.to_file(path)."
        )
    if suffix == ".gal" and (weights.data != 1).any():
        raise InputError(
            f"A GAL file holds no weights, and {(weights.data != 1).sum():,} of these are not 1. "
            f"Write {path.with_suffix('.gwt').name!r}, which keeps them."
        )
    header = f"0 {len(ids)} {OURS}{_kind(ids)} {'unknown' if ids.name is None else _word(ids.name)}"
    lines = (_gal if suffix == ".gal" else _gwt)(weights, [_word(id) for id in ids.tolist()])
    with drafted(path) as draft, draft.open("w", encoding="utf-8", newline="\n") as file:
        print(header, file=file)
        file.writelines(f"{line}\n" for line in lines)


def _gal(weights: sparse.csr_array, words: list[str]) -> Iterator[str]:
    for word, start, stop in zip(words, weights.indptr[:-1], weights.indptr[1:], strict=True):
        yield f"{word} {stop - start}"
        yield " ".join(words[other] for other in weights.indices[start:stop])


def _gwt(weights: sparse.csr_array, words: list[str]) -> Iterator[str]:
    for word, start, stop in zip(words, weights.indptr[:-1], weights.indptr[1:], strict=True):
        if start == stop:  # An island links to itself with a weight of 0, as in libpysal.
            yield f"{word} {word} 0"
        for other, weight in zip(weights.indices[start:stop], weights.data[start:stop].tolist(), strict=True):
            yield f"{word} {words[other]} {weight!r}"


def _kind(ids: pd.Index) -> str:
    if ids.inferred_type == "integer":
        return "rows" if is_row_numbers(ids) else "integer"
    if is_float_dtype(ids):
        return "float"
    if ids.inferred_type != "string":
        warn(f"The ids ({examples(ids, 3)}) are neither numbers nor text, and will be read back as text.")
    return "text"


def _word(value: object) -> str:
    """As it is if that is safe, and otherwise quoted as in JSON."""
    text = str(value)
    if text and text.isprintable() and " " not in text and '"' not in text:
        return text
    return json.dumps(text, ensure_ascii=not text.isprintable())
