"""Files that lie inside an uncompressed tar, as WebDataset keeps audio.

``member://TAR/OFFSET+SIZE/NAME`` is the location of one. ``TAR`` is the archive's own location, the numbers are
bytes, and ``NAME`` only labels the file.
"""

import io
import re
from functools import lru_cache
from typing import Any, BinaryIO

import fsspec

from soundalike.errors import InputError

PROTOCOL = "member"
_MEMBER = re.compile(rf"{PROTOCOL}://(.+)/(\d{{1,18}})\+(\d{{1,18}})/[^/]+", re.DOTALL)


def member_location(archive: str, offset: int, size: int, name: str) -> str:
    return f"{PROTOCOL}://{archive}/{offset}+{size}/{name}"


def split_member(location: str) -> tuple[str, int, int]:
    """The archive's location, the offset and the size."""
    if not (member := _MEMBER.fullmatch(location)):
        raise InputError(f"{location}: expected {PROTOCOL}://TAR/OFFSET+SIZE/NAME")
    return member[1], int(member[2]), int(member[3])


class TarMembers(fsspec.AbstractFileSystem):
    """The members of one archive, read only. A path is a member's whole location."""

    protocol = PROTOCOL
    cachable = False

    def __init__(self, system: fsspec.AbstractFileSystem, archive: str) -> None:
        super().__init__()
        self._system, self._archive = system, archive

    @classmethod
    def _strip_protocol(cls, path: str) -> str:
        return path

    def info(self, path: str, **_: Any) -> dict[str, Any]:
        return {
            "name": path,
            "type": "file",
            "size": split_member(path)[2],
            "etag": self._system.ukey(self._archive),
        }

    def _open(self, path: str, mode: str = "rb", **_: Any) -> BinaryIO:
        if mode != "rb":
            raise PermissionError("it lies inside a tar")
        return io.BytesIO(
            _content(self._system, self._archive, self._system.ukey(self._archive), *split_member(path)[1:])
        )


@lru_cache(maxsize=4)  # a member is opened to be measured, and again to be read
def _content(system: fsspec.AbstractFileSystem, archive: str, version: str, offset: int, size: int) -> bytes:
    return bytes(system.cat_file(archive, offset, offset + size))
