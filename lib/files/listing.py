"""The files in a folder, in an order that does not depend on the file system."""

import os
import posixpath
from collections.abc import Iterator

from soundalike.files.locations import filesystem, is_url, naming_failures


def list_folder(folder: str) -> list[str]:
    """The sorted names of the files and folders directly in a folder, without hidden ones."""
    with naming_failures(folder):
        if is_url(folder):
            system, path = filesystem(folder)
            # A bucket's console marks a folder with an empty object of the folder's own name.
            entries = {entry.strip("/") for entry in system.ls(path, detail=False)} - {path.strip("/")}
            names = [posixpath.basename(entry) for entry in entries]
        else:
            names = os.listdir(folder)
    return sorted(name for name in names if not _is_hidden(name))


def list_tree(folder: str) -> list[str]:
    """The sorted paths of all files under a folder, relative to it and with ``/``, without hidden ones."""
    if not is_url(folder):
        return sorted(path for path, _ in _walk(folder, "", frozenset()))
    system, path = filesystem(folder)
    with naming_failures(folder):
        paths = [found[len(path.rstrip("/")) + 1 :] for found in system.find(path)]
    return sorted(path for path in paths if not any(map(_is_hidden, path.split("/"))))


def stream_tree(folder: str) -> Iterator[tuple[str, int | None]]:
    """As `list_tree`, but in the file system's own order, and with a bucket's sizes. A bucket is listed folder by folder."""
    if not is_url(folder):
        yield from _walk(folder, "", frozenset())
        return
    system, path = filesystem(folder)
    with naming_failures(folder):
        for inner, folders, files in system.walk(path, detail=True):
            prefix = posixpath.relpath(inner, path).removeprefix(".")
            for hidden in list(filter(_is_hidden, folders)):
                del folders[hidden]
            yield from (
                (posixpath.join(prefix, name), about["size"])
                for name, about in files.items()
                if not _is_hidden(name)
            )


def _walk(folder: str, prefix: str, above: frozenset[str]) -> Iterator[tuple[str, None]]:
    """Follows links, since corpora are often put together from them, but not round in a circle."""
    real = os.path.realpath(folder)
    if real in above:
        return
    with naming_failures(folder), os.scandir(folder) as scan:
        for entry in (entry for entry in scan if not _is_hidden(entry.name)):
            if os.path.isdir(entry) if entry.is_symlink() else entry.is_dir():
                yield from _walk(entry.path, f"{prefix}{entry.name}/", above | {real})
            else:
                yield prefix + entry.name, None


def _is_hidden(name: str) -> bool:
    """Dot files, and what archivers, Office, Hadoop and file systems leave behind."""
    if not name or name.startswith((".", "~$")) or name.endswith("_$folder$"):
        return True
    return name in ("__MACOSX", "lost+found", "$RECYCLE.BIN")
