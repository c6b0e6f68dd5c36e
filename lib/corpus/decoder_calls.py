"""Read the file and channel out of a shell command that only decodes audio. No command is ever run."""

import posixpath
import re
import shlex

from soundalike.errors import InputError

# Options that change only the container, rate or chatter, with the number of values that each takes.
_HARMLESS = {
    "cat": {},
    "flac": dict.fromkeys(
        ("-c", "-d", "-s", "-f", "--decode", "--stdout", "--silent", "--totally-silent"), 0
    ),
    "sph2pipe": {"-f": 1, "-p": 0},
    "opusdec": {"--quiet": 0, "--force-wav": 0, "--rate": 1},
    "sox": {
        **dict.fromkeys(("-q", "-D", "-R", "-G", "-V0", "-V1", "--no-dither"), 0),
        **dict.fromkeys(("-t", "-r", "-b", "-e", "-c", "--type", "--rate", "--bits", "rate", "channels"), 1),
    },
    "ffmpeg": {
        **dict.fromkeys(("-i", "-y", "-vn", "-nostdin", "-hide_banner", "-nostats"), 0),
        **dict.fromkeys(("-f", "-ar", "-ac", "-ab", "-acodec", "-c:a", "-v", "-loglevel", "-threads"), 1),
    },
}
_CHANNEL_OPTION = {"sph2pipe": "-c", "sox": "remix"}  # both count from 1
_STANDARD_OUTPUT = ("-", "pipe:", "pipe:1", "/dev/stdout")


def read_decoder_call(command: str, where: str) -> tuple[str, int | None]:
    """The file that a command decodes, and the channel that it picks, counted from 0."""
    if not re.search(r"[|;&<>`$]", command) and (call := _parse(command)):
        return call
    raise InputError(
        f"{where}: the audio comes from a command, and commands are never run: {command[:120]!r}. "
        f"Write its output to a file and name that. Only plain calls of {', '.join(_HARMLESS)} are understood"
    )


def _parse(command: str) -> tuple[str, int | None] | None:
    try:
        program, *arguments = shlex.split(command)
    except ValueError:
        return None
    program = posixpath.basename(program)
    if program not in _HARMLESS:
        return None
    files, channel = [], None
    words = iter(arguments)
    for word in words:
        if word == _CHANNEL_OPTION.get(program):
            if not re.fullmatch(r"[1-9]\d?", number := next(words, "")):
                return None
            channel = int(number) - 1
        elif word in _HARMLESS[program]:
            if _HARMLESS[program][word]:
                next(words, None)
        elif word in _STANDARD_OUTPUT or (program == "flac" and re.fullmatch("-[cdsf]+", word)):
            continue
        elif word.startswith("-"):
            return None
        else:
            files.append(word)  # an effect such as "speed 0.9" lands here too, and so is refused
    return (files[0], channel) if len(files) == 1 else None
