"""Whether a file is one that soundalike wrote, and that nobody has changed since."""

import hashlib
import os
import posixpath
import re
from contextlib import suppress

from soundalike.caches import CappedFolder
from soundalike.errors import InputError
from soundalike.files import locations

_ATTRIBUTE = "user.soundalike.sha256"


def is_ours(location: str) -> bool:
    noted = set()
    with suppress(OSError):
        noted |= {note.read_bytes()} if (note := CappedFolder("outputs").find(_key(location))) else set()
    with suppress(OSError, AttributeError):
        noted.add(os.getxattr(location, _ATTRIBUTE))
    with suppress(InputError):
        return bool(noted) and _checksum(locations.read_bytes(location)) in noted
    return False


def note_as_ours(location: str, data: bytes | memoryview) -> None:
    """In two places, since the cache may be deleted, and only some file systems have attributes."""
    checksum = _checksum(data)
    CappedFolder("outputs").put(_key(location), len(checksum), lambda file: file.write(checksum))
    with suppress(OSError, AttributeError):
        os.setxattr(location, _ATTRIBUTE, checksum)


def _checksum(data: bytes | memoryview) -> bytes:
    return hashlib.sha256(data).hexdigest().encode()


def _key(location: str) -> str:
    return _checksum(os.fsencode(real_name(location))).decode()


def plain_name(location: str | os.PathLike[str]) -> str:
    """Absolute, and a path if it is a URL of a local file."""
    location = locations.absolute(location)
    return re.sub(r"^(file|local)://", "", location)


def real_name(location: str) -> str:
    if not locations.is_url(location := plain_name(location)):
        return os.path.realpath(location)
    protocol, _, path = location.partition("://")
    return f"{ {'s3a': 's3', 'gcs': 'gs'}.get(protocol, protocol) }://{posixpath.normpath(path)}"
