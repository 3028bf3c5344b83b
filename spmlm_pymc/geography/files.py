"""Open a file of areas, whatever its format."""

import codecs
import json
import re
from collections.abc import Callable
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

from spmlm_pymc._limits import require_memory
from spmlm_pymc._messages import InputError, examples, unknown, warn
from spmlm_pymc.geography.attributes import geometry_of
from spmlm_pymc.geography.matrix_market import parse_matrix_market
from spmlm_pymc.geography.neighbour_files import parse_gal, parse_geobugs, parse_gwt, parse_inla
from spmlm_pymc.geography.words import Malformed

_FORMATS: dict[str, tuple[str, Callable[[str], Any]]] = {
    ".gal": ("a GAL", parse_gal),
    ".gwt": ("a GWT", parse_gwt),
    ".kwt": ("a GWT", partial(parse_gwt, kernel=True)),
    ".graph": ("an INLA graph", parse_inla),
    ".geobugs": ("a GeoBUGS", parse_geobugs),
    ".mtx": ("a Matrix Market", parse_matrix_market),
}
# INLA and GeoBUGS files have no settled suffix.
_PLAIN_TEXT = {"", ".adj", ".dat", ".txt", ".inla", ".bug", ".bugs", ".geobugs", ".r"}
_REMEDIES = {
    **dict.fromkeys([".geojson", ".json"], "GeoJSON must be plain JSON, saved as UTF-8."),
    ".shp": "A shapefile needs its whole .shx and .dbf files beside it, and a .cpg file must name its true encoding.",
}
_MARKS = {codecs.BOM_UTF32_LE: "utf-32", codecs.BOM_UTF16_LE: "utf-16", codecs.BOM_UTF16_BE: "utf-16"}


def read_source(path: Path, layer: str | None) -> Any:
    """What the file holds, in a form that `Areas` takes."""
    if not path.exists():
        raise InputError(f"There is no file {str(path)!r}.")
    suffix = path.suffix.lower()
    if path.is_dir() or not (suffix in _FORMATS or suffix in _PLAIN_TEXT):
        return _read_map(path, layer)
    text = _read_text(path)
    if suffix in _PLAIN_TEXT:
        suffix = ".geobugs" if re.search(r"\b(num|adj)\s*(=|<-)", text) else ".graph"
    kind, parse = _FORMATS[suffix]
    try:
        return parse(text)
    except Malformed as error:
        raise InputError(f"{path.name} cannot be read as {kind} file, at {error}") from None


def _read_text(path: Path) -> str:
    require_memory(60 * path.stat().st_size, f"Reading {path.name}", "Use weights with fewer neighbours.")
    try:
        raw = path.read_bytes()
    except OSError as error:
        raise InputError(f"{path.name} cannot be opened: {error.strerror}.") from None
    encoding = next((name for mark, name in _MARKS.items() if raw.startswith(mark)), "utf-8-sig")
    if encoding == "utf-8-sig" and b"\0" in raw[:2]:  # UTF-16 without its mark: these files start with ASCII.
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        return raw.decode(encoding).rstrip("\x1a")
    except UnicodeDecodeError:
        # A few accents among digits are too little to detect a code page from.
        warn(f"{path.name} is not UTF-8 and was read as Windows-1252. If its ids look wrong, save it as UTF-8.")
        return raw.decode("cp1252", errors="replace")


def _read_map(path: Path, layer: str | None) -> Any:
    import geopandas

    try:
        if path.suffix.lower() in (".parquet", ".geoparquet"):
            table = geopandas.read_parquet(path)
        elif path.suffix.lower() == ".feather":
            table = geopandas.read_feather(path)
        else:
            table = geopandas.read_file(path, layer=_layer(geopandas.list_layers(path), layer, path))
            if path.suffix.lower() == ".shp" and _needs_utf_8(path, table):
                table = geopandas.read_file(path, encoding="utf-8")
    except InputError:
        raise
    except (OSError, RuntimeError, ValueError) as error:
        cause = str(error).partition(";")[0].rstrip(".")  # GDAL goes on to advise its own programmers.
        remedy = _REMEDIES.get(path.suffix.lower(), "A neighbour file must end in .gal, .gwt, .graph, .adj or .mtx.")
        raise InputError(f"{path.name} cannot be read as a map: {cause}. {remedy}") from None
    if path.suffix.lower() in (".geojson", ".json"):
        _require_every_feature(path, len(table))
    if geometry_of(table) is None:
        raise InputError(f"{path.name} has no geometry. Pass a map of polygons or a neighbour file.")
    return table


def _needs_utf_8(path: Path, table: Any) -> bool:
    """Whether a shapefile that names no encoding is in UTF-8. GDAL reads every such file as Latin-1."""
    if any(path.with_suffix(suffix).exists() for suffix in (".cpg", ".CPG")):
        return False
    cells = [*table.columns, *table.select_dtypes(["object", "string"]).to_numpy().ravel()]
    if not (texts := list(dict.fromkeys(cell for cell in cells if isinstance(cell, str) and not cell.isascii()))):
        return False
    try:
        " ".join(texts).encode("latin-1").decode("utf-8")
    except UnicodeEncodeError:  # The .dbf file named another code page.
        return False
    except UnicodeDecodeError:
        warn(
            f"{path.name} has no .cpg file, so its text was read as Latin-1 ({examples(texts, 3)}). If that looks "
            f"wrong, write the encoding's name, such as GBK, into {path.with_suffix('.cpg').name}."
        )
        return False
    return True


def _require_every_feature(path: Path, n_read: int) -> None:
    """GDAL skips in silence a feature whose "type" is not exactly "Feature"."""
    if path.is_dir() or (raw := path.read_bytes()).count(b'"geometry"') <= n_read:
        return
    features = []
    with suppress(ValueError, LookupError, TypeError):  # another kind of JSON that GDAL reads
        features = json.loads(raw)["features"]
    if len(features) > n_read:
        raise InputError(
            f"Only {n_read:,} of the {len(features):,} features of {path.name} can be read. "
            'Each must have "type": "Feature", written exactly so.'
        )


def _layer(layers: Any, wanted: str | None, path: Path) -> str | None:
    names = layers["name"][layers["geometry_type"].notna()].tolist()
    if wanted is not None and wanted not in names:
        raise unknown("layer", wanted, names)
    if wanted is None and len(names) > 1:
        raise InputError(f"{path.name} holds {len(names)} maps ({examples(names)}). Choose one with layer=.")
    return wanted or next(iter(names), None)
