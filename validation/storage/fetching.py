"""Public data that frbsim does not ship, fetched by pinned address and SHA-256."""

import os
import shutil
import tempfile
from dataclasses import dataclass
from pathlib import Path

from frbsim.support.errors import InputError


@dataclass(frozen=True)
class Dataset:
    file_name: str
    url: str
    sha256: str
    credit: str


DATASETS = {
    "blinkverse": Dataset(
        file_name="FRB_PULSE_1753998052269.csv",
        url="https://raw.githubusercontent.com/rtenacity/frb-analysis/"
        "615e9ddb5e2a33573a6b8ca8b12b5c4d68cb02b9/FRB_PULSE_1753998052269.csv",
        sha256="0b27831cbe4705173f4bca3c6db9c1660fce589107e1b18235c281196bec8604",
        credit="This is a July 2025 export of the Blinkverse database (arXiv:2308.00336), from a "
        "third party's copy: the GitHub repository rtenacity/frb-analysis. The data belong to "
        "their authors. Cite Blinkverse, and the paper in the Reference column of the rows that "
        "you use.",
    ),
    "nancay-log": Dataset(
        file_name="nancay20220912A_sessions.csv",
        url="https://raw.githubusercontent.com/jgrizzled/bursty-beacon-search/"
        "20a570c45dc7617ae3bd8d027705daa41d8591c1/phase1/windows/nancay20220912A_sessions.csv",
        sha256="f15a80fb4fd773d82d917706294408c37e29dbf545592b775d00ec487e998e73",
        credit="This is the observing log of Konijn et al. (2024), from a third party's copy: the "
        "GitHub repository jgrizzled/bursty-beacon-search. Cite their paper.",
    ),
}


def fetch(name: str, folder: Path | None = None) -> Path:
    """The path of a verified copy: FRBSIM_DATA's, else the user's cache's, else a download.

    With `folder`, the copy is put there instead.
    """
    import pooch  # slow to import, and only this command needs it

    if name not in DATASETS:
        raise InputError(f"There is no data set '{name}'. Choose from: {', '.join(DATASETS)}.")
    dataset = DATASETS[name]
    target = Path(folder or pooch.os_cache("frbsim")).expanduser() / dataset.file_name
    data_folder = os.environ.get("FRBSIM_DATA")
    local = Path(data_folder).expanduser() / dataset.file_name if data_folder else None
    try:
        if local and _is_present(local, dataset):
            if folder is None:
                return local
            if not _is_present(target, dataset):
                target.parent.mkdir(parents=True, exist_ok=True)
                _copy_whole(local, target)
            return target
        if _is_present(target, dataset):
            return target
        target.parent.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        where = error.filename or target
        raise InputError(f"{where}: {error.strerror}. Choose another folder.") from None
    _download(dataset, target)
    return target


def _copy_whole(source: Path, target: Path) -> None:
    """Half a file would look like a user's own, and block the next attempt."""
    with tempfile.TemporaryDirectory(prefix=".frbsim-fetch-", dir=target.parent) as scratch:
        Path(shutil.copyfile(source, Path(scratch) / target.name)).replace(target)


def _is_present(path: Path, dataset: Dataset) -> bool:
    """A different file of the same name may hold a user's edits, so it is never replaced."""
    import pooch

    if not os.path.lexists(path):
        return False
    if not path.is_file() or pooch.file_hash(str(path)) != dataset.sha256:
        raise InputError(
            f"{path} is not the pinned file: its SHA-256 is not {dataset.sha256}. "
            "Move it away and fetch again."
        )
    return True


def _download(dataset: Dataset, target: Path) -> None:
    import pooch

    try:
        pooch.retrieve(dataset.url, f"sha256:{dataset.sha256}", target.name, target.parent)
    except OSError as error:  # the errors of requests are OSErrors too
        status = getattr(getattr(error, "response", None), "status_code", None)
        cause = f"the server answered {status}" if status else error.strerror or "no connection"
    except ValueError:
        cause = "what arrived has another SHA-256, and was not kept"
    else:
        return
    raise InputError(
        f"Could not download {dataset.file_name}: {cause}. To get it by hand, save {dataset.url} "
        f"in {target.parent}, or in a folder that FRBSIM_DATA names. "
        f"Its SHA-256 must be {dataset.sha256}."
    )
