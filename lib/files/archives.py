"""Unpack an archive that came from elsewhere, and so may hold anything."""

import gzip
import shutil
import tarfile
import zlib
from pathlib import Path, PurePosixPath

from soundalike.errors import InputError
from soundalike.files.locations import naming_failures

MOST_MEMBERS = 2_000_000


class ArchiveError(InputError):
    """The fault is in the archive, so keeping it is of no use."""


def unpack(archive: Path, folder: Path, *, limit: int) -> None:
    """Unpack a ``.tar.gz`` of at most ``limit`` bytes of content into an empty folder.

    Only plain files and folders with paths inside ``folder`` are taken, and none of their modes or owners.
    """
    size = 0
    with naming_failures(str(folder), "write"):
        try:
            with gzip.open(archive) as stream, tarfile.open(fileobj=stream, mode="r|") as members:
                for count, member in enumerate(members, 1):
                    size += member.size
                    if size > limit or count > MOST_MEMBERS:
                        raise ArchiveError(
                            f"{archive}: unpacks to more than {limit:,} bytes or {MOST_MEMBERS:,} files"
                        )
                    path = folder / _safe_path(archive, member)
                    (path if member.isdir() else path.parent).mkdir(parents=True, exist_ok=True)
                    if content := members.extractfile(member):
                        with path.open("wb") as file:
                            shutil.copyfileobj(content, file)
                # gzip checks its CRC only at the very end, past the last member.
                while padding := stream.read(1 << 20):
                    size += len(padding)
                    if size > limit:
                        raise ArchiveError(f"{archive}: unpacks to more than the limit of {limit:,} bytes")
        except (tarfile.TarError, gzip.BadGzipFile, zlib.error, EOFError, ValueError) as error:
            raise ArchiveError(f"{archive}: not a whole .tar.gz archive ({error})") from error


def _safe_path(archive: Path, member: tarfile.TarInfo) -> PurePosixPath:
    path = PurePosixPath(member.name)
    if path.is_absolute() or ".." in path.parts or "\\" in member.name or ":" in member.name:
        raise ArchiveError(f"{archive}: refused, because {member.name!r} would land outside the folder")
    if not (member.isfile() or member.isdir()):
        raise ArchiveError(f"{archive}: refused, because {member.name!r} is a link or a device")
    return path
