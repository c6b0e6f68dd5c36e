"""Choose among a file's audio tracks: the one in the wanted language, else the default, unless that has no speech."""

from collections.abc import Callable
from contextlib import suppress
from itertools import islice

from soundalike.audio.decoder import DecodeError
from soundalike.audio.read import Span, stream_audio
from soundalike.audio.segmentation import cut_at_pauses
from soundalike.audio.suffixes import WITH_TRACKS
from soundalike.audio.vad import holds_speech
from soundalike.errors import InputError
from soundalike.files.locations import open_binary, suffix_of
from soundalike.languages.codes import language_code

_PIECES = 40  # of about 15 s from a track's start, in which speech is looked for


def may_have_tracks(location: str) -> bool:
    return suffix_of(location) in WITH_TRACKS and not location.startswith("parquet://")


def choose_track(location: str, language: str | None, tell: Callable[[str], object]) -> int | None:
    """None for a file with one track, or one that cannot be read, which is named when its audio is needed."""
    from soundalike.audio.ffmpeg import list_tracks

    try:
        with open_binary(location) as file:
            languages, default = list_tracks(file)
    except (InputError, DecodeError):
        return None
    if len(languages) < 2:
        return None
    order = sorted(range(len(languages)), key=lambda n: n != default)
    wanted = [n for n in order if language and _code(languages[n]) == language_code(language)]
    track = next((n for n in (*wanted, *order) if _has_speech(location, n)), (*wanted, default)[0])
    named = f" ({languages[track]})" if _code(languages[track]) else ""
    tell(
        f"{location}: using audio track {track}{named} of {len(languages)}, counted from 0; --track chooses another"
    )
    return track


def _code(tag: str | None) -> str | None:
    with suppress(InputError):
        return None if tag in (None, "und") else language_code(tag or "")
    return None


def _has_speech(location: str, track: int) -> bool:
    with suppress(InputError):
        pieces = cut_at_pauses(stream_audio(Span(location, track=track), lambda _: None))
        return any(holds_speech(samples) for _, samples in islice(pieces, _PIECES))
    return False
