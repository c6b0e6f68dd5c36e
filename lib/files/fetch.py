"""Fetch a large file over HTTP, going on from whatever an earlier try left."""

import http.client
import re
import shutil
import time
import urllib.error
import urllib.request
from pathlib import Path

from tqdm import tqdm

from soundalike.errors import InputError
from soundalike.files.locations import naming_failures

_TIMEOUT = 60  # seconds without a byte
_WAITS = (1.0, 4.0)  # seconds before each further try that follows one with no progress
_CHUNK = 1 << 18


class _Interrupted(Exception):
    """A failure that another try may not meet."""


def fetch(url: str, target: Path, *, limit: int) -> None:
    """Complete ``target`` from ``url``. Raises `InputError` on failure, or past ``limit`` bytes."""
    waits, furthest = iter(_WAITS), _size(target)
    while True:
        try:
            return _append(url, target, limit)
        except _Interrupted as error:
            if _size(target) > furthest:
                waits, furthest = iter(_WAITS), _size(target)
            elif (wait := next(waits, None)) is not None:
                time.sleep(wait)
            else:
                raise InputError(
                    f"{url}: {error}; the same command goes on from where this stopped"
                ) from error


def _size(path: Path) -> int:
    return path.stat().st_size if path.exists() else 0


def _append(url: str, target: Path, limit: int) -> None:
    have = _size(target)
    headers = {"User-Agent": "soundalike"} | ({"Range": f"bytes={have}-"} if have else {})
    try:
        response = urllib.request.urlopen(urllib.request.Request(url, headers=headers), timeout=_TIMEOUT)
    except urllib.error.HTTPError as error:
        error.close()
        if error.code == 416 and have:
            return  # nothing is left to send; the checksum says whether the file is right
        answer = f"the server answered {error.code} {error.reason}"
        if error.code >= 500 or error.code in (408, 429):
            raise _Interrupted(answer) from error
        raise InputError(f"{url}: {answer}") from error
    except (OSError, http.client.HTTPException) as error:
        raise _Interrupted(f"cannot connect ({getattr(error, 'reason', error)})") from error

    with response:
        if response.status != 206:
            have = 0  # this server sends the whole file whatever it is asked
        elif not re.match(rf"bytes {have}-", response.headers.get("Content-Range", "")):
            target.unlink(missing_ok=True)
            raise _Interrupted("the server sent another part than was asked for")
        total = None if response.length is None else have + response.length
        _check_size(url, target, total or 0, limit)
        if total and total - _size(target) > shutil.disk_usage(target.parent).free:
            raise InputError(f"{target.parent}: not enough free space for {total / 1e9:.1f} GB")
        bar = tqdm(
            desc=url.rpartition("/")[2], initial=have, total=total, unit="B", unit_scale=True, disable=None
        )
        with bar, naming_failures(str(target), "write"), target.open("ab" if have else "wb") as file:
            while chunk := _read(response):
                have += len(chunk)
                _check_size(url, target, have, limit)
                file.write(chunk)
                bar.update(len(chunk))
    if total is not None and have < total:
        raise _Interrupted(f"the connection closed after {have:,} of {total:,} bytes")


def _read(response: http.client.HTTPResponse) -> bytes:
    try:
        return response.read1(_CHUNK)
    except (OSError, http.client.HTTPException) as error:
        raise _Interrupted(f"the connection broke ({error})") from error


def _check_size(url: str, target: Path, size: int, limit: int) -> None:
    if size > limit:
        target.unlink(missing_ok=True)
        raise InputError(f"{url}: larger than the limit of {limit:,} bytes")
