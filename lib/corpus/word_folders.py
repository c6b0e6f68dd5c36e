"""One folder per word or phrase, named after it and holding its recordings."""

import re
from collections.abc import Callable, Sequence

from soundalike.corpus.ids import ids_of_files
from soundalike.corpus.utterance import Utterance
from soundalike.files.locations import join, stem_of

# Folders that sort files, and so name neither a word nor a speaker.
PLAIN_FOLDERS = re.compile(
    r"wavs?|audios?|clips|recordings|flac|mp3s?|data|train|dev|test|valid", re.IGNORECASE
)
_SPEAKER_IN_NAME = re.compile(
    r"([0-9a-f]{8})_nohash_\d+"  # Speech Commands
    r"|[^_]+_([^\W\d_][^_]*)_\d+"  # WORD_SPEAKER_TAKE, as in the Free Spoken Digit Dataset
)


def read_word_folders(folder: str, audio: Sequence[str], warn: Callable[[str], None]) -> list[Utterance]:
    """The utterances among ``audio``, paths relative to ``folder``; none if the folder has another shape."""
    audio = [file for file in audio if not file.startswith("_")]  # such as _background_noise_
    files = [file for file in audio if file.count("/") == 1]
    words = {file.partition("/")[0] for file in files}
    if (
        len(files) <= len(audio) / 2
        or sum(bool(PLAIN_FOLDERS.fullmatch(word)) for word in words) >= len(words) / 2
    ):
        return []
    if strays := [file for file in audio if file.count("/") != 1]:
        warn(f"{folder}: left out {len(strays)} files outside the word folders: {', '.join(strays[:10])}")
    ids = ids_of_files(join(folder, file) for file in files)
    utterances = []
    for file in files:
        location, text = join(folder, file), file.partition("/")[0].replace("_", " ")
        named = _SPEAKER_IN_NAME.fullmatch(stem_of(file))
        # In turn_left/turn_left_1.wav the middle part is no speaker.
        speaker = named[1] or named[2] if named and named[2] not in text.split() else None
        utterances.append(Utterance(ids[location], location, text, speaker))
    return utterances
