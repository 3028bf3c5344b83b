"""Writing a file so that it appears whole or not at all, under a name that suits its format."""

import errno
import os
import secrets
import shutil
from collections.abc import Collection, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path

from spmlm_pymc._messages import InputError

# Suffixes that tell other programs what a file holds. Any other, as in "model.v2", promises nothing.
_FORMATS = frozenset(
    """.bmp .eps .gif .jpeg .jpg .png .ps .svg .tif .tiff .webp .doc .docx .htm .html .ipynb .latex .markdown .md .odt
    .pdf .ppt .pptx .qmd .rmd .rst .rtf .tex .txt .typ .arrow .csv .dbf .dta .feather .json .ods .parquet .sas7bdat .sav
    .tsv .xls .xlsx .xml .yaml .yml .db .sqlite .fgb .gal .geojson .gpkg .gwt .kml .shp .h5 .hdf5 .joblib .mat .nc .npy
    .npz .pickle .pkl .rda .rdata .rds .zarr .py .r .7z .bz2 .gz .tar .xz .zip .zst""".split()  # noqa: SIM905
)
# An old file's projection or index, which would misdescribe the new one.
_COMPANIONS = {".shp": (".prj", ".cpg", ".qix", ".sbn", ".sbx")}
NO_ROOM = (errno.ENOSPC, errno.EDQUOT, errno.EFBIG)


def as_path(path: str | os.PathLike[str]) -> Path:
    """The path of a file to write, with any ~ expanded."""
    if not isinstance(path, str | os.PathLike):
        raise InputError(f"Expected the name of a file to write, and got a {type(path).__name__}. Pass text or a Path.")
    return Path(os.path.expanduser(path))


def require_page(path: Path) -> None:
    _require_suffix(path, (".html", ".htm"), "A report is a web page", "table() writes LaTeX, Word and spreadsheets.")


def require_netcdf(path: Path) -> None:
    _require_suffix(path, (".nc", ".h5", ".hdf5"), "A fit is saved as netCDF")


def _require_suffix(path: Path, own: Sequence[str], what: str, remedy: str = "") -> None:
    """Refuse a name whose suffix stands for another format than the one that will be written."""
    if (suffix := path.suffix.lower()) in _FORMATS and suffix not in own:
        better = path.with_suffix(own[0]).name
        raise InputError(f"{what}, and {path.name!r} names another format. Call it {better!r}. {remedy}".strip())


@contextmanager
def drafted(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A place to write the file. At the end of the block, the file and any written beside it replace the old ones.

    A new file gets the permissions that its folder gives, and one that replaces another keeps the other's.
    """
    given = as_path(path)
    try:
        target = Path(os.path.realpath(given))  # so that a link stays a link
        _require_files([target])
        # A folder, since a shapefile is several files. Those of `tempfile` are private, and so would be their files.
        folder = target.with_name(f".writing-{secrets.token_hex(6)}")
        try:
            folder.mkdir()
            # A library may choose the format by the suffix, which the file behind a link need not share.
            yield folder / (target.name if target.suffix.lower() == given.suffix.lower() else given.name)
            _publish(folder, target)
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        remedy = "Make room on the disk, or choose" if error.errno in NO_ROOM else "Choose"
        raise InputError(f"Could not write {path} ({error.strerror or error}). {remedy} another path.") from error


def _require_files(targets: Collection[Path]) -> None:
    for target in targets:
        if target.exists() and not target.is_file():
            raise InputError(f"Could not write {target}: it is not a file. Name the file itself.")


def _publish(folder: Path, target: Path) -> None:
    """Move the folder's files into place, once all of them are on the disk."""
    drafts = list(folder.iterdir())
    moves = {draft: target if len(drafts) == 1 else target.with_name(draft.name) for draft in drafts}
    _require_files(moves.values())
    for draft, place in moves.items():
        with draft.open("r+b") as written:
            os.fsync(written.fileno())
        with suppress(OSError):  # there is no old file, or the disk knows no permissions
            shutil.copymode(place, draft)
    if len(drafts) == 1:
        drafts[0].replace(target)
    elif drafts:
        companions = [target.with_suffix(suffix) for suffix in _COMPANIONS.get(target.suffix.lower(), ())]
        old = [place for place in dict.fromkeys([*moves.values(), *companions]) if place.is_file()]
        _move_all({place: folder / f"{number}.old" for number, place in enumerate(old)} | moves)


def _move_all(moves: dict[Path, Path]) -> None:
    """If one move fails or is interrupted, undo the others, so that old and new files are never mixed."""
    begun = []
    try:
        for source, place in moves.items():
            begun.append((source, place))
            source.replace(place)
    except BaseException:
        for source, place in reversed(begun):
            with suppress(OSError):
                place.replace(source)
        raise
