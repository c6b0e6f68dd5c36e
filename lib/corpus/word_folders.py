"""One folder per word or phrase, named after it and holding its recordings."""

import re
from collections.abc import Callable, Sequence

from soundalike.audio.suffixes import AUDIO_SUFFIXES
from soundalike.corpus.ids import FileIds
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import join, stem_of, suffix_of
from soundalike.text.spelling import normalise

# Folders that sort files, and so name neither a word nor a speaker.
PLAIN_FOLDERS = re.compile(
    r"wavs?|audios?|clips|recordings|flac|mp3s?|data|train|dev|test|valid", re.IGNORECASE
)
_SORTING = re.compile(
    r"(speaker|spk|session|sess|day|week|part|batch|tape|disc|cd|chapter|interview|participant|subject|folder)"
    r"[ _-]?(\d+|(?<=[ _-])[a-z])|[a-z]{1,3}[_-]?(0\d+|\d{3,})|(19|20)\d\d[-_.]?[01]\d.*"
    r"|interviews|meetings|calls|lectures|sessions|unsorted|untranscribed|misc|raw|new folder.*",
    re.IGNORECASE,
)
_SPEAKER_IN_NAME = re.compile(
    r"([0-9a-f]{8})_nohash_\d+"  # Speech Commands
    r"|[^_]+_([^\W\d_][^_]*)_\d+"  # WORD_SPEAKER_TAKE, as in the Free Spoken Digit Dataset
)
_HEARD = 15  # files that are listened to
# Read speech is loud for about 0.08 s a letter. Two further allowances for a slow word, in seconds:
_PER_LETTER, _DOUBTFUL, _TOO_LONG = 0.08, 0.4, 0.8


def read_word_folders(folder: str, files: Sequence[str], warn: Callable[[str], None]) -> list[Utterance]:
    """The utterances among ``files``, paths relative to ``folder``; none if the folder has another shape.

    Raises `InputError` if the folders' names are plainly not what is said.
    """
    # Folders such as _background_noise_ hold no word.
    audio = [file for file in files if suffix_of(file) in AUDIO_SUFFIXES and not file.startswith("_")]
    takes = [file for file in audio if file.count("/") == 1]
    words = sorted({file.partition("/")[0] for file in takes})
    sorting = sum(bool(PLAIN_FOLDERS.fullmatch(word) or _SORTING.fullmatch(word)) for word in words)
    if len(takes) <= len(audio) / 2 or sorting >= len(words) / 2:
        return []
    ids = FileIds(join(folder, file) for file in takes)
    utterances = []
    for file in takes:
        location, text = join(folder, file), file.partition("/")[0].replace("_", " ")
        named = _SPEAKER_IN_NAME.fullmatch(stem_of(file))
        # In turn_left/turn_left_1.wav the middle part is no speaker.
        speaker = named[1] or named[2] if named and named[2] not in text.split() else None
        utterances.append(Utterance(ids[location], location, text, speaker))

    excess, names = _excess_seconds(utterances), ", ".join(words[:10])
    if excess > _TOO_LONG:
        raise InputError(
            f"{folder}: found {len(audio)} audio files but no text for them. They say more than their folders' "
            f"names ({names}); give each its text, in a .txt file beside it or in a table"
        )
    if excess > _DOUBTFUL:
        warn(
            f"{folder}: took the folders' names ({names}) as the text, though the recordings seem to say more"
        )
    if strays := [file for file in audio if file.count("/") != 1]:
        warn(f"{folder}: left out {len(strays)} files outside the word folders: {', '.join(strays[:10])}")
    return utterances


def _excess_seconds(utterances: Sequence[Utterance]) -> float:
    """How much longer the recordings speak than their text takes to say: the upper quartile."""
    excesses = []
    for utterance in utterances[:: -(-len(utterances) // _HEARD)]:
        if seconds := _loud_seconds(utterance):
            letters = len(" ".join(normalise(utterance.text or "")).encode())  # a syllable's sign counts as 3
            excesses.append(seconds - _PER_LETTER * letters)
    return sorted(excesses)[len(excesses) * 3 // 4] if excesses else 0.0


def _loud_seconds(utterance: Utterance) -> float:
    """Of the first half minute, the time within 25 dB of the peak and above the background; 0 if unreadable."""
    import numpy as np

    from soundalike.audio.read import RATE, read_audio

    try:
        samples = read_audio(Utterance(utterance.id, utterance.audio, end=30), lambda _: None)
    except InputError:
        return 0.0
    frame = RATE // 50
    power = np.square(np.pad(samples, (0, -len(samples) % frame)).reshape(-1, frame)).mean(axis=1)
    return float((power > max(power.max() / 300, 4 * np.quantile(power, 0.1))).sum() / 50)
