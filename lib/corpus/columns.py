"""What the headers of a table mean."""

import re
from collections.abc import Iterable, Sequence

from soundalike.errors import InputError

# Each role's headers, best first, in lower case and without spaces or punctuation.
_HEADERS = {
    "id": "id utteranceid uttid utt key segmentid clipid",
    "audio": "audio audiofilepath audiopath audiofile audiofilename audiourl wav wavpath wavfile wavfilename "
    "path filepath file filename recording clip url",
    "text": "text transcript transcription sentence normalizedtext words wrd prompt "
    "utterance phrase word label",
    "speaker": "speaker speakerid spk spkid clientid speakername talker",
    "gender": "gender sex",
    "start": "start starttime startseconds startsec starts begin begintime offset",
    "end": "end endtime endseconds endsec ends stop stoptime",
    "duration": "duration durationseconds durationsec durations dur",
    "start_ms": "startms starttimems",
    "end_ms": "endms endtimems",
    "channel": "channel",
}
_ROLES = {
    header: (role, rank) for role, names in _HEADERS.items() for rank, header in enumerate(names.split())
}
NO_AUDIO_COLUMN = "no header row with an audio column (audio, path, file, wav or audio_filepath)"


def header_merit(cells: Iterable[str]) -> int:
    """How many roles a row would name as a header; 0 if audio is not among them."""
    roles = {_ROLES[key][0] for key in map(_key, cells) if key in _ROLES}
    return len(roles) if "audio" in roles else 0


def assign_roles(headers: Sequence[str], where: str) -> dict[str, str]:
    """The header that fills each role. Headers that fill none are the corpus's own columns."""
    candidates = sorted((_ROLES[_key(header)], header) for header in headers if _key(header) in _ROLES)
    roles: dict[str, str] = {}
    for (role, _), header in candidates:
        if role in roles and _key(roles[role]) == _key(header):
            raise InputError(
                f"{where}: the columns {roles[role]!r} and {header!r} both give the {role}; keep one"
            )
        roles.setdefault(role, header)
    return roles


def _key(header: str) -> str:
    return re.sub(r"[\W_]+", "", header[:100]).lower()
