"""Download a public corpus."""

import os
import shutil
import sys
import tarfile
from dataclasses import dataclass
from pathlib import Path

from soundalike.errors import InputError
from soundalike.files.locations import absolute, is_url, naming_failures


@dataclass(frozen=True, slots=True)
class _Source:
    urls: tuple[str, ...]  # tried in turn
    folder: str  # of the corpus, inside the archive
    checksum: str | None  # "algorithm:hex"


def _librispeech(resource: int, checksums: dict[str, str]) -> dict[str, _Source]:
    hosts = ("www.openslr.org", "openslr.elda.org")
    return {
        part: _Source(
            tuple(f"https://{host}/resources/{resource}/{part}.tar.gz" for host in hosts),
            f"LibriSpeech/{part}",
            checksum,
        )
        for part, checksum in checksums.items()
    }


_SOURCES = {
    # No checksum is published for AN4, so NVIDIA's copy over HTTPS comes before CMU's over plain HTTP.
    "an4": _Source(
        (
            "https://dldata-public.s3.us-east-2.amazonaws.com/an4_sphere.tar.gz",
            "http://www.speech.cs.cmu.edu/databases/an4/an4_sphere.tar.gz",
        ),
        "an4",
        None,
    ),
    **_librispeech(
        31,
        {
            "train-clean-5": "md5:5df7d4e78065366204ca6845bb08f490",
            "dev-clean-2": "md5:6d7ab67ac6a1d2c993d050e16d61080d",
        },
    ),
    **_librispeech(
        12,
        {
            "dev-clean": "sha256:76f87d090650617fca0cac8f88b9416e0ebf80350acb97b343a85fa903728ab3",
            "dev-other": "sha256:12661c48e8c3fe1de2c1caa4c3e135193bfb1811584f11f569dd12645aa84365",
            "test-clean": "sha256:39fde525e59672dc6d1551919b1478f724438a95aa55f874b576be21967e6c23",
            "test-other": "sha256:d09c181bba5cf717b3dee7d4d592af11a3ee3a09e08ae025c5506f6ebe961c29",
            "train-clean-100": "sha256:d4ddd1d5a6ab303066f14971d768ee43278a5f2a0aa43dc716b0e64ecbbbf6e2",
            "train-clean-360": "sha256:146a56496217e96c14334a160df97fffedd6e0a04e66b9c5af0d40be3c792ecf",
            "train-other-500": "sha256:ddb22f27f96ec163645d53215559df6aa36515f26e01dd70798188350adcb6d2",
        },
    ),
}
NAMES = tuple(_SOURCES)


def download(name: str, *, output: str | os.PathLike[str]) -> Path:
    """Download and unpack one of `NAMES` under ``output``, and return the corpus's folder.

    The folder appears only when it is whole, and one that is there already is returned untouched.
    """
    import filelock

    if name not in _SOURCES:
        raise InputError(f"no corpus to download is called {name!r}; choose from {', '.join(NAMES)}")
    if is_url(output):
        raise InputError(f"{output}: a download needs a local folder")
    source, root = _SOURCES[name], Path(absolute(output))
    corpus, work = root / source.folder, root / f".{name}.download"
    with naming_failures(str(root), "write"):
        if _is_filled(corpus):
            return corpus
        work.mkdir(parents=True, exist_ok=True)
        try:
            with filelock.FileLock(work / "lock", timeout=0):
                _publish(_obtain(source, work / f"{name}.tar.gz"), source.folder, root)
        except filelock.Timeout:
            raise InputError(f"{root}: another process is downloading {name} here") from None
        shutil.rmtree(work, ignore_errors=True)
    return corpus


def _is_filled(folder: Path) -> bool:
    return folder.is_dir() and any(folder.iterdir())


def _obtain(source: _Source, archive: Path) -> Path:
    """Fetch, verify and unpack beside ``archive``, from the first address that gives a good copy."""
    import pooch

    pooch.get_logger().setLevel("WARNING")
    unpacked, failures = archive.with_name("unpacked"), []
    for url in source.urls:
        shutil.rmtree(unpacked, ignore_errors=True)
        try:
            pooch.retrieve(
                url, source.checksum, archive.name, archive.parent, progressbar=sys.stderr.isatty()
            )
            shutil.unpack_archive(archive, unpacked, filter="data")
            if _is_filled(unpacked / source.folder):
                return unpacked
            failures.append(f"{url}: the archive has no folder {source.folder}")
        except (OSError, ValueError, EOFError, tarfile.TarError) as error:
            failures.append(f"{url}: {error}")
        archive.unlink(missing_ok=True)
    shutil.rmtree(unpacked, ignore_errors=True)
    raise InputError("\n".join(failures))


def _publish(unpacked: Path, folder: str, root: Path) -> None:
    """Move in the files that LibriSpeech's parts share, unless they are there, and the corpus last."""
    corpus, target = unpacked / folder, root / folder
    target.parent.mkdir(parents=True, exist_ok=True)
    if corpus.parent != unpacked:
        for shared in corpus.parent.iterdir():
            if shared.is_file() and not os.path.lexists(target.parent / shared.name):
                shared.rename(target.parent / shared.name)
    corpus.replace(target)
