"""Where a file is. A location is a string: a local path, or an fsspec URL such as ``s3://bucket/key``."""

import io
import os
import posixpath
import re
import select
import stat
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from typing import TYPE_CHECKING, BinaryIO

from soundalike.errors import InputError, SoundalikeError

if TYPE_CHECKING:
    from fsspec import AbstractFileSystem

_URL = re.compile(r"[A-Za-z][A-Za-z0-9+.-]+://")  # one letter would be a Windows drive
_PIPE_PATIENCE = 1.0  # seconds for a writer to open a named pipe
_PART = 16 << 20  # bytes
_PACKAGES = {"s3": "s3fs", "s3a": "s3fs", "gs": "gcsfs", "gcs": "gcsfs", "az": "adlfs", "abfs": "adlfs"}


def is_url(location: str | os.PathLike[str]) -> bool:
    return _URL.match(os.fspath(location)) is not None


def absolute(location: str | os.PathLike[str]) -> str:
    """The absolute form of a local path; a URL as it is."""
    location = os.fspath(location)
    if "\0" in location:
        raise InputError(f"{location!r}: a path cannot hold a NUL character")
    return location if is_url(location) else os.path.abspath(os.path.expanduser(location))


def join(base: str, *parts: str) -> str:
    if is_url(base):
        return posixpath.join(base, *parts)
    return os.path.join(base, *parts)


def parent(location: str) -> str:
    """The folder that holds an absolute location. A root, or a bucket, is its own parent."""
    if not is_url(location):
        return os.path.dirname(location)
    protocol, _, path = location.partition("://")
    return f"{protocol}://{posixpath.dirname(path.rstrip('/')) or path}"


def name_of(location: str) -> str:
    """The last part of a location."""
    if location.startswith(("http://", "https://")):
        location = location.partition("?")[0]
    return os.path.basename(location.rstrip("/"))


def stem_of(location: str) -> str:
    return os.path.splitext(name_of(location))[0]


def suffix_of(location: str) -> str:
    """The last suffix in lower case, with its dot."""
    return os.path.splitext(name_of(location))[1].lower()


def filesystem(location: str) -> tuple["AbstractFileSystem", str]:
    """The fsspec file system of a location, and the path inside it."""
    import fsspec

    if not is_url(location):
        return fsspec.filesystem("file"), absolute(location)
    protocol = location.partition("://")[0]
    if protocol == "parquet":
        from soundalike.files.parquet_cells import ParquetCells, split_cell

        return ParquetCells(*filesystem(split_cell(location)[0])), location
    if protocol == "member":
        from soundalike.files.tar_members import TarMembers, split_member

        return TarMembers(*filesystem(split_member(location)[0])), location
    if "::" in re.sub(r"://\[[^\]/]*\]", "", location):  # an IPv6 address has them too
        raise InputError(f"{location}: chained URLs (with '::') are not supported")
    if protocol not in fsspec.available_protocols() and protocol not in fsspec.registry:
        raise InputError(f"{location}: no installed package reads {protocol}:// locations")
    with naming_failures(location, "open"):
        try:
            # Others write to a bucket too, so a listing that is kept goes stale.
            options = {"use_listings_cache": False} if protocol in _PACKAGES else {}
            return fsspec.core.url_to_fs(location, **options)
        except ImportError as error:
            fix = f"pip install {_PACKAGES[protocol]}" if protocol in _PACKAGES else str(error)
            raise InputError(f"{location}: {protocol}:// needs another package: {fix}") from error


@contextmanager
def naming_failures(location: str, verb: str = "read") -> Iterator[None]:
    """Turn a failure to reach ``location`` into an `InputError` that names it and the cause."""
    try:
        yield
    except SoundalikeError:
        raise
    except Exception as error:
        # The clients behind fsspec each raise their own errors for credentials and connections.
        if not isinstance(error, OSError | UnicodeEncodeError) and not is_url(location):
            raise
        raise InputError(f"{location}: {_cause(error, verb)}") from error


def _cause(error: Exception, verb: str) -> str:
    if isinstance(error, FileNotFoundError) and verb != "write":
        return "no such file"
    if isinstance(error, IsADirectoryError):
        return "is a folder, not a file"
    return f"cannot {verb} it: {getattr(error, 'strerror', None) or str(error) or type(error).__name__}"


def is_file(location: str) -> bool:
    return _remote_type(location) == "file" if is_url(location) else os.path.isfile(location)


def is_folder(location: str) -> bool:
    if location.startswith(("http://", "https://")):
        return False  # fsspec takes any page that answers for a folder
    return _remote_type(location) == "directory" if is_url(location) else os.path.isdir(location)


def _remote_type(location: str) -> str | None:
    """fsspec's own ``isfile`` and ``isdir`` take any failure, such as a 403 or a 503, for an absence."""
    system, path = filesystem(location)
    with naming_failures(location):
        try:
            return str(system.info(path)["type"])
        except (FileNotFoundError, NotADirectoryError) as error:
            if getattr(error.__cause__, "status", 404) not in (
                404,
                410,
            ):  # its HTTP client hides the status too
                raise OSError(str(error.__cause__)) from error
            return None


def open_binary(location: str) -> BinaryIO:
    """Open a file for reading. The caller closes it."""
    with naming_failures(location):
        if not is_url(location):
            if stat.S_ISFIFO(os.stat(absolute(location)).st_mode):
                return _drained(absolute(location))
            return open(absolute(location), "rb")
        system, path = filesystem(location)
        # A bucket's client reads 50 MB ahead by default, even for a few seconds of a long recording.
        return system.open(
            path, "rb", **({"block_size": 1 << 20} if location.partition("://")[0] in _PACKAGES else {})
        )


def _drained(pipe: str) -> BinaryIO:
    """What a pipe's writer sends. Opening one in the usual way waits for ever if nothing writes to it."""
    with open(os.open(pipe, os.O_RDONLY | os.O_NONBLOCK), "rb") as file:
        select.select([file], [], [], _PIPE_PATIENCE)
        os.set_blocking(file.fileno(), True)
        if not (data := file.read()):
            raise InputError(f"{pipe}: it is a pipe, and nothing is written to it")
    return io.BytesIO(data)


def read_bytes(location: str) -> bytes:
    with open_binary(location) as file, naming_failures(location):
        return file.read()


def write_atomically(location: str, data: bytes | memoryview) -> None:
    """Write a file so that a reader, or a crash, finds the old content or the new and never a part."""
    with naming_failures(location, "write"):
        if is_url(location):
            system, path = filesystem(location)
            if "file" not in system.protocol:
                _upload(system, path, data)
                return
            location = path
        _replace(absolute(location), data)


def _upload(system: "AbstractFileSystem", path: str, data: bytes | memoryview) -> None:
    """Mapped data goes in parts, which appear together at the end."""
    if isinstance(data, bytes) or len(data) <= _PART:
        system.pipe_file(path, bytes(data))
        return
    file = system.open(path, "wb", block_size=_PART)
    try:
        for start in range(0, len(data), _PART):
            file.write(data[start : start + _PART])
    except BaseException:
        file.discard()
        file.closed = True
        raise
    file.close()


def _replace(path: str, data: bytes | memoryview) -> None:
    if os.path.exists(path) and not os.path.isfile(path):
        # A rename would put a plain file in the place of /dev/null or a pipe.
        with open(path, "wb") as device:
            device.write(data)
        return
    folder, name = os.path.split(os.path.realpath(path))
    os.makedirs(folder, exist_ok=True)
    temporary = os.path.join(folder, f".{name[:48]}.{os.urandom(6).hex()}.tmp")
    try:
        with open(temporary, "xb") as file:
            file.write(data)
            file.flush()
            os.fsync(file.fileno())
        os.replace(temporary, os.path.join(folder, name))
    except BaseException:
        with suppress(OSError):
            os.unlink(temporary)
        raise
    with suppress(OSError):  # Windows and some network file systems cannot sync a folder
        descriptor = os.open(folder, os.O_RDONLY)
        try:
            os.fsync(descriptor)
        finally:
            os.close(descriptor)
