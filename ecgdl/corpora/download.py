"""Fetch a corpus from PhysioNet into the cache: checked, resumable, and never half-written."""

import hashlib
import logging
import os
import re
import time
import zipfile
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from http.client import HTTPException, IncompleteRead
from pathlib import Path
from urllib.error import HTTPError
from urllib.request import urlopen

from ecgdl import storage
from ecgdl.corpora.source import PhysioNet
from ecgdl.errors import InputError, UsageError
from ecgdl.progress import track

log = logging.getLogger(__name__)

PHYSIONET = "https://physionet.org/files"
MIRROR_VARIABLE = "ECGDL_PHYSIONET_URL"
CHECKSUMS = "SHA256SUMS.txt"
COMPLETE = ".complete"
ATTEMPTS = 4
BACKOFF_S = 0.5
TIMEOUT_S = 30
CONNECTIONS = 4
MAX_FILE_BYTES = 2**31


class TransferError(Exception):
    """A failure that another attempt may not meet."""


def download_corpus(
    name: str, origin: PhysioNet | str, folder: Path | None = None, recheck: bool = False
) -> Path:
    """Fetch what `folder`, by default in the cache, still lacks. `recheck` also verifies a finished one."""
    if isinstance(origin, str):
        raise UsageError(f"{name} cannot be downloaded. {origin} Then pass its path as data.root.")
    folder = folder or storage.cache_dir() / "corpora" / name
    if (folder / COMPLETE).is_file() and not recheck:
        return folder
    from filelock import FileLock

    base = f"{os.environ.get(MIRROR_VARIABLE, '').rstrip('/') or PHYSIONET}/{origin.project}"
    log.info("Downloading %s, about %s, from %s into %s.", name, origin.size, base, folder)
    log.info("It is under %s: see https://physionet.org/content/%s/.", origin.terms, origin.project)
    with storage.writing(folder):
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".lock"):
            _fetch(f"{base}/{CHECKSUMS}", folder / CHECKSUMS, None)
            wanted = _checksums(folder / CHECKSUMS, origin.files, base)
            pool = ThreadPoolExecutor(CONNECTIONS)
            try:
                jobs = [pool.submit(_fetch, f"{base}/{file}", folder / file, wanted[file]) for file in wanted]
                for job in track(jobs, f"Downloading {name}"):
                    job.result()
            finally:
                pool.shutdown(cancel_futures=True)
            for file in wanted:
                if file.endswith(".zip"):
                    _unpack(folder / file)
            storage.write_file(folder / COMPLETE, "")
    return folder


def _checksums(listing: Path, pattern: str, base: str) -> dict[str, str]:
    """Only names that match the corpus's own pattern are taken, so none can lead out of its folder."""
    pairs = re.findall(r"^([0-9a-f]{64}) [ *]?(\S+)\s*$", listing.read_text("latin-1"), re.MULTILINE)
    wanted = {file: digest for digest, file in pairs if re.fullmatch(pattern, file, re.ASCII)}
    if not wanted:
        raise InputError(f"{base}/{CHECKSUMS}: lists none of the corpus's files. Check your proxy or mirror.")
    return wanted


def _digest(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()


def _fetch(url: str, path: Path, digest: str | None) -> None:
    if digest and path.is_file() and _digest(path) == digest:
        return
    for attempt in range(ATTEMPTS):
        try:
            with storage.atomic(path) as partial:
                with partial.open("wb") as file:
                    for piece in _pieces(url):
                        file.write(piece)
                if digest and _digest(partial) != digest:
                    raise TransferError("its checksum is wrong")
            return
        except TransferError as error:
            if attempt == ATTEMPTS - 1:
                raise _failure(url, f"{error}, in {ATTEMPTS} attempts") from None
            time.sleep(BACKOFF_S * 2**attempt)


def _pieces(url: str) -> Iterator[bytes]:
    try:
        with urlopen(url, timeout=TIMEOUT_S) as response:
            size = 0
            while piece := response.read(2**20):
                if (size := size + len(piece)) > MAX_FILE_BYTES:
                    raise _failure(url, "it is far larger than any file of the corpus")
                yield piece
            if getattr(response, "length", None):
                raise IncompleteRead(b"")
    except HTTPError as error:
        cause = f"the server answered {error.code}"
        raise (
            TransferError(cause) if error.code in (408, 429) or error.code >= 500 else _failure(url, cause)
        ) from None
    except HTTPException:
        raise TransferError("the connection broke") from None
    except OSError as error:
        raise TransferError(f"the connection failed ({getattr(error, 'reason', error)})") from None
    except ValueError:
        raise UsageError(f"{url}: is not an address. Correct {MIRROR_VARIABLE}.") from None


def _failure(url: str, cause: str) -> InputError:
    return InputError(
        f"{url}: could not be downloaded: {cause}. Run the command again to continue, "
        "or get the corpus by hand and set data.root."
    )


def _unpack(archive: Path) -> None:
    if archive.with_suffix("").is_dir():
        return
    with storage.atomic(archive.with_suffix("")) as partial, zipfile.ZipFile(archive) as members:
        members.extractall(partial)
