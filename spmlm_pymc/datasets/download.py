"""Files of public R packages, at fixed commits and checked against their SHA-256."""

import os
import warnings
from pathlib import Path
from typing import Any

import pooch

from spmlm_pymc._files import NO_ROOM, drafted
from spmlm_pymc._messages import InputError

ADDRESS = "https://raw.githubusercontent.com/{source}/data/{name}"

_HSAR_OLD = "cran/HSAR/1cee53f51ea5d4fcc0227d7609d8be224767f029"
_HSAR = "cran/HSAR/194ea11e012b84b0e83c43c588c09f08b379a669"
_SUMMER = "cran/SUMMER/ce42495a5914ba77bd0d29284453b3bc61458f73"
_CARBAYES = "cran/CARBayesdata/07b0d6e86a2a5bcbbc4701bc4a620f54a596eef5"
FILES = {
    "land_prices.RData": (_HSAR_OLD, "0d8ef28020627b04a3d67d521ba6d04166ac7a2baf02c64d6eda557e823fed57"),
    "land.rda": (_HSAR, "3dab50f987d411a9af45e33a4d709ed9549c560a559159eaee02747d8fcd5a51"),
    "Beijingdistricts.rda": (_HSAR, "5ff9a3bab8c3d6a4bf0d120b428139ce0d214fc18b7073900685ac0c26bd3282"),
    "BRFSS.rda": (_SUMMER, "2a14f555cd3793f5f1225eac4f35020d6db5efac94f01d8b711585df6599e028"),
    "KingCounty.rda": (_SUMMER, "3f0bec8273182192da2362d0889f002be1e8f556bc95642617bf58518c9fa1f7"),
    "GGHB.IZ.rda": (_CARBAYES, "c614b012a4b961fbaf19911ef1f57f44fb1c66e096d2226a5e4b0e0cbf737a61"),
    "respiratorydata.rda": (_CARBAYES, "c883ef6fdc128d75cbf8114f80b262e4880fc81fa11364c2c9c5c72c85041f94"),
    "pollutionhealthdata.rda": (_CARBAYES, "225db16f45eab1ae87c8f0ba8b327040b2ce274d16570e65181ff047c3f86fe6"),
}


def r_objects(name: str) -> dict[str, Any]:
    """The objects in one of the files."""
    import rdata

    path = fetch(name)
    with warnings.catch_warnings():
        # R's spatial and sparse classes then come as their plain parts, which is what we want.
        warnings.filterwarnings("ignore", "Missing constructor")
        return rdata.read_rda(path)


def fetch(name: str) -> Path:
    """The file in the folder SPMLM_DATA if that is set, and else in the cache, downloaded if need be."""
    source, checksum = FILES[name]
    address = ADDRESS.format(source=source, name=name)
    if folder := os.environ.get("SPMLM_DATA"):
        path = Path(folder).expanduser() / name
        if not path.is_file() or pooch.file_hash(str(path)) != checksum:
            fault = "is damaged or of another version" if path.is_file() else "is not there"
            raise InputError(f"SPMLM_DATA names {folder}, but {name} {fault}. Copy it from {address}, or unset it.")
        return path
    path = Path(pooch.os_cache("spmlm-pymc"), name)
    if not os.path.isfile(path) or pooch.file_hash(str(path)) != checksum:
        _download(address, checksum, path)
    return path


def _download(address: str, checksum: str, path: Path) -> None:
    """`pooch.retrieve` would leave a file that only its owner can read, and a cache may be shared."""

    def failure(fault: str) -> InputError:
        return InputError(
            f"Could not download {path.name} into {path.parent} ({fault}). Try again, or copy it from {address} to a "
            "folder and name that in the variable SPMLM_DATA. us_income() and the simulated data need no download."
        )

    try:
        path.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise failure(str(error.strerror)) from error
    pooch.get_logger().info("Downloading %s to %s.", address, path)
    with drafted(path) as draft:
        try:
            pooch.HTTPDownloader(timeout=30)(address, draft, None)
        except OSError as error:
            if error.errno in NO_ROOM:
                raise failure(str(error.strerror)) from error
            raise failure(f"{type(error).__name__}: are you offline?") from error
        if pooch.file_hash(str(draft)) != checksum:
            raise failure("its checksum is wrong")
