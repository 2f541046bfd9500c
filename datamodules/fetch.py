"""Download the openly hosted datasets, verify their checksums, and resume interrupted downloads."""

import hashlib
import math
import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass
from fnmatch import fnmatchcase
from http import HTTPStatus
from http.client import HTTPException, HTTPResponse
from pathlib import Path, PurePosixPath
from urllib.error import HTTPError
from urllib.parse import quote, urlencode
from urllib.request import Request, urlopen
from xml.etree import ElementTree

from filelock import FileLock, Timeout

from datamodules.errors import DataError
from eegsweep_settings import choices

TIMEOUT_SECONDS = 60
CHUNK_BYTES = 1 << 18
MAX_LISTING_BYTES = 1 << 24
ATTEMPTS = 3
SIGNAL_SUFFIXES = (".edf", ".set", ".fdt")


@dataclass(frozen=True)
class Host:
    base_url: str
    wanted: str = ".*"
    """A regular expression for the paths that eegsweep uses."""
    s3_prefix: str | None = None
    """The bucket prefix, if the files are listed by S3 rather than by a SHA256SUMS.txt."""


HOSTED = {
    "chbmit": Host("https://physionet.org/files/chbmit/1.0.0"),
    "bci2000_rest": Host("https://physionet.org/files/eegmmidb/1.0.0", r"S\d{3}/S\d{3}R0[12]\.edf"),
    "ds004504": Host("https://s3.amazonaws.com/openneuro.org", r"(?!derivatives/|\.).*", "ds004504/"),
}
ELSEWHERE = {
    "adhd_children": "Get it from its publisher, at doi:10.21227/rzfh-zn36, and unpack its four folders side by side.",
    "alzheimer_fsu": "Get EEG_data from the OSF project 2v5md (Vicchietti et al., doi:10.1038/s41598-023-32664-8).",
    "cued_artifacts": "Get it from github.com/inabiyouni/EEG_dataset_for_artifact-noise_detection.",
    "simulated": "It is generated in data.path when a sweep first needs it.",
} | dict.fromkeys(("manifest", "folder", "bids", "joined"), "It reads files that you already have.")


@dataclass(frozen=True)
class Progress:
    file: str
    files_done: int
    files_total: int
    bytes_done: int
    """The bytes downloaded so far of the current file."""
    bytes_total: int | None


@dataclass(frozen=True)
class Fetched:
    folder: Path
    downloaded: tuple[str, ...]
    already_there: tuple[str, ...]
    size_only: tuple[str, ...]
    """Files for which the host gave no checksum that can be recomputed."""


@dataclass(frozen=True)
class _Remote:
    name: str
    url: str
    algorithm: str
    checksum: str
    size: int | None = None


def fetch(
    name: str,
    folder: Path,
    *,
    base_url: str | None = None,
    only: Sequence[str] = (),
    progress: Callable[[Progress], None] = lambda _: None,
) -> Fetched:
    """Download a dataset into `folder`, or the part of it that matches the glob patterns in `only`."""
    if name not in HOSTED:
        advice = ELSEWHERE.get(name) or f"There is no such dataset. {choices(name, [*HOSTED, *ELSEWHERE])}"
        raise DataError(f"fetch: cannot download {name!r}. {advice} These can be downloaded: {', '.join(HOSTED)}.")
    host = HOSTED[name]
    base = (base_url or host.base_url).rstrip("/")
    if not base.startswith(("http://", "https://")):
        raise DataError(f"fetch: {base!r} is not a web address. Start it with https://.")
    try:
        listing = _list_bucket(base, host.s3_prefix) if host.s3_prefix else _list_checksums(base)
        remotes = _select([remote for remote in listing if re.fullmatch(host.wanted, remote.name)], only, base)
        folder.mkdir(parents=True, exist_ok=True)
        with FileLock(folder / ".fetch.lock", timeout=0):
            return _fetch_all(remotes, folder, progress)
    except Timeout as error:
        raise DataError(f"fetch: another download is writing to {folder}. Wait for it to finish.") from error
    except (OSError, HTTPException, ElementTree.ParseError) as error:
        raise DataError(
            f"fetch: the download from {base} to {folder} stopped: {error}. Run the same command again to continue."
        ) from error


def _open(url: str, *, method: str = "GET", offset: int = 0) -> HTTPResponse:
    headers = {"User-Agent": "eegsweep"} | ({"Range": f"bytes={offset}-"} if offset else {})
    response: HTTPResponse = urlopen(Request(url, headers=headers, method=method), timeout=TIMEOUT_SECONDS)
    return response


def _read_listing(url: str) -> bytes:
    with _open(url) as response:
        content = response.read(MAX_LISTING_BYTES)
        if response.length or response.read(1):
            raise DataError(f"fetch: the list of files at {url} is cut short or too long. Try again later.")
    return content


def _list_checksums(base: str) -> list[_Remote]:
    text = _read_listing(f"{base}/SHA256SUMS.txt").decode(errors="replace")
    lines = re.findall(r"^([0-9a-f]{64}) +\*?(?:\./)?(\S.*?)\r?$", text, re.MULTILINE)
    return [_Remote(name, f"{base}/{quote(name)}", "sha256", checksum) for checksum, name in lines]


def _list_bucket(base: str, prefix: str) -> list[_Remote]:
    remotes = []
    query = {"list-type": "2", "prefix": prefix}
    tokens: set[str] = set()
    while True:
        page = ElementTree.fromstring(_read_listing(f"{base}/?{urlencode(query)}"))
        for item in page.findall("{*}Contents"):
            key, size = item.findtext("{*}Key", ""), item.findtext("{*}Size", "")
            if key.startswith(prefix) and not key.endswith("/") and size.isdecimal():
                etag = item.findtext("{*}ETag", "").strip('"')
                remotes.append(_Remote(key.removeprefix(prefix), f"{base}/{quote(key)}", "md5", etag, int(size)))
        token = page.findtext("{*}NextContinuationToken")
        if not token:
            return remotes
        if token in tokens:
            raise DataError(f"fetch: the list of files at {base} repeats itself. Try again later.")
        tokens.add(token)
        query["continuation-token"] = token


def _select(remotes: list[_Remote], only: Sequence[str], base: str) -> list[_Remote]:
    """Return the matching files, plus the metadata files in their folders and in the top folder."""
    if not remotes:
        raise DataError(f"fetch: {base} lists none of the dataset's files. Check the address, or try again later.")
    for remote in remotes:
        if {"", ".", ".."} & set(remote.name.split("/")) or re.search(r"[\\:\x00-\x1f]", remote.name):
            raise DataError(f"fetch: {base} lists {remote.name!r}, which is not inside the folder. Use another host.")
    chosen = set() if only else {remote.name for remote in remotes}
    for pattern in only:
        forms = (pattern, f"{pattern.rstrip('/')}/*", f"*/{pattern}")
        matching = {remote.name for remote in remotes if any(fnmatchcase(remote.name, form) for form in forms)}
        if not matching:
            example = max((remote.name for remote in remotes), key=lambda name: name.endswith(SIGNAL_SUFFIXES))
            raise DataError(f"--only: no file matches {pattern!r}. Use a pattern that matches paths such as {example}.")
        chosen |= matching
    folders = {PurePosixPath(name).parent for name in chosen} | {PurePosixPath()}
    selected = [
        remote
        for remote in remotes
        if remote.name in chosen
        or (PurePosixPath(remote.name).parent in folders and not remote.name.endswith(SIGNAL_SUFFIXES))
    ]
    # Download metadata first, so that an interrupted download is already usable.
    return sorted(selected, key=lambda remote: (remote.name.endswith(SIGNAL_SUFFIXES), remote.name))


def _fetch_all(remotes: list[_Remote], folder: Path, progress: Callable[[Progress], None]) -> Fetched:
    downloaded, already_there, size_only = [], [], []
    for index, remote in enumerate(remotes):

        def report(done: int, total: int | None, index: int = index, name: str = remote.name) -> None:
            progress(Progress(name, index, len(remotes), done, total))

        target = folder / remote.name
        report(0, remote.size)
        intact = _is_intact(target, remote) if target.is_file() else False
        if intact is False:
            intact = _download(remote, target, report)
            downloaded.append(remote.name)
        else:
            already_there.append(remote.name)
        if intact is None:
            size_only.append(remote.name)
        size = target.stat().st_size
        progress(Progress(remote.name, index + 1, len(remotes), size, size))
    return Fetched(folder, tuple(downloaded), tuple(already_there), tuple(size_only))


def _download(remote: _Remote, target: Path, report: Callable[[int, int | None], None]) -> bool | None:
    """Download to a `.part` file, and rename it only after it has been verified."""
    target.parent.mkdir(parents=True, exist_ok=True)
    partial = target.with_name(f"{target.name}.part")
    for attempt in range(1, ATTEMPTS + 1):
        try:
            _continue(remote, partial, report)
        except (OSError, HTTPException) as error:
            if attempt == ATTEMPTS:
                raise OSError(f"{remote.name}: {error}") from error
            continue
        if (intact := _is_intact(partial, remote)) is not False:
            partial.replace(target)
            return intact
        partial.unlink()
    raise DataError(f"fetch: {remote.name} does not match its published checksum, so it was deleted. Try again later.")


def _continue(remote: _Remote, partial: Path, report: Callable[[int, int | None], None]) -> None:
    done = partial.stat().st_size if partial.exists() else 0
    try:
        response = _open(remote.url, offset=done)
    except HTTPError as error:
        error.close()
        if done and error.code == HTTPStatus.REQUESTED_RANGE_NOT_SATISFIABLE:
            return
        raise
    if response.status != HTTPStatus.PARTIAL_CONTENT:
        done = 0
    total = remote.size if response.length is None else done + response.length
    with response, partial.open("ab" if done else "wb") as file:
        while chunk := response.read(CHUNK_BYTES):
            done += file.write(chunk)
            report(done, total)
    if total is not None and done < total:
        raise ConnectionError(f"the connection closed after {done} of {total} bytes")


def _is_intact(path: Path, remote: _Remote) -> bool | None:
    """Whether the file matches its checksum. Returns None if the size is right but there is no checksum to test."""
    if remote.size is not None and path.stat().st_size != remote.size:
        return False
    if re.fullmatch(r"[0-9a-f]{32,64}", remote.checksum):
        with path.open("rb") as file:
            return hashlib.file_digest(file, remote.algorithm).hexdigest() == remote.checksum
    # For a file uploaded in parts, S3 gives the MD5 of the parts' MD5s, a dash, and their number.
    checksum, _, parts = remote.checksum.partition("-")
    part_bytes = _first_part_bytes(remote) if parts.isdecimal() else None
    if not part_bytes or math.ceil(path.stat().st_size / part_bytes) != int(parts):
        return None
    with path.open("rb") as file:
        digests = [hashlib.md5(part).digest() for part in iter(lambda: file.read(part_bytes), b"")]
    return hashlib.md5(b"".join(digests)).hexdigest() == checksum


def _first_part_bytes(remote: _Remote) -> int | None:
    try:
        with _open(f"{remote.url}?partNumber=1", method="HEAD") as response:
            length = response.getheader("Content-Length", "")
    except HTTPError as error:
        error.close()
        return None
    return int(length) if length.isdecimal() else None
