"""Writing a file so that it appears whole or not at all."""

import os
import secrets
import shutil
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path

from spmlm_pymc._messages import InputError


@contextmanager
def drafted(path: str | os.PathLike[str]) -> Iterator[Path]:
    """A place to write the file. At the end of the block, the file and any written beside it replace the old ones.

    A new file gets the permissions that its folder gives, and one that replaces another keeps the other's.
    """
    given = Path(path).expanduser()
    target = Path(os.path.realpath(given))  # so that a link stays a link
    if target.exists() and not target.is_file():
        raise InputError(f"Could not write {path}: it is not a file. Name the file itself.")
    # A folder, since a shapefile is several files. Those of `tempfile` are private, and pass that on to their files.
    folder = target.with_name(f".writing-{secrets.token_hex(6)}")
    try:
        folder.mkdir()
        try:
            yield folder / target.name
            for draft in list(folder.iterdir()):
                _replace(draft, target.with_name(draft.name))
        finally:
            shutil.rmtree(folder, ignore_errors=True)
    except OSError as error:
        raise InputError(f"Could not write {path} ({error.strerror or error}). Choose another path.") from error


def _replace(draft: Path, target: Path) -> None:
    with draft.open("r+b") as written:
        os.fsync(written.fileno())
    with suppress(OSError):  # there is no old file, or the disk knows no permissions
        shutil.copymode(target, draft)
    draft.replace(target)
