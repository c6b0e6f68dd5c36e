"""Where a store's audio now is. A folder that holds both the store and its audio may have been moved as a whole."""

import os
from pathlib import PurePath

import pyarrow as pa

from soundalike.files.locations import is_url

_LEVELS = 3  # folders above the store in which its audio is looked for


def relocated(utterances: pa.Table, store: str) -> pa.Table:
    """With new paths for the audio of folders that are gone, if they are found beside the store.

    Whoever reads such a file compares its checksum first.
    """
    paths = utterances["audio"].to_pylist()
    examples = {os.path.dirname(path): path for path in paths}
    gone = (folder for folder in examples if not (is_url(store) or is_url(folder) or os.path.isdir(folder)))
    moves = {folder: found for folder in gone if (found := _found_beside(examples[folder], store))}
    if not moves:
        return utterances
    split = map(os.path.split, paths)
    column = pa.array([os.path.join(moves.get(folder, folder), name) for folder, name in split], pa.string())
    return utterances.set_column(utterances.column_names.index("audio"), "audio", column)


def _found_beside(audio: str, store: str) -> str | None:
    """The folder of a file that has the longest possible end of this path."""
    parts = PurePath(audio).parts
    for first in range(1, len(parts)):
        for root in (PurePath(store), *PurePath(store).parents[:_LEVELS]):
            if os.path.isfile(path := root.joinpath(*parts[first:])):
                return str(path.parent)
    return None
