"""Read the file and channel out of a shell command that only decodes audio. No command is ever run."""

import getopt
import posixpath
import re
import shlex

from soundalike.errors import InputError

# Options that change only the container, rate, level or chatter, as getopt describes them.
_HARMLESS = {
    "cat": ("", ""),
    "flac": ("cdsfFo:", "decode stdout silent totally-silent force decode-through-errors output-name="),
    "sph2pipe": ("f:pc:", ""),
    "opusdec": ("", "quiet force-wav float no-dither rate="),
    "sox": (
        "qDRGSLBsu12348t:r:b:e:c:",
        "no-dither no-show-progress guard norm ignore-length single-threaded multi-threaded no-glob "
        "type= rate= bits= encoding= channels= endian= buffer=",
    ),
}
_FFMPEG_FLAGS = re.compile(r"-(i|y|vn|sn|dn|nostdin|hide_banner|nostats|bitexact)")
_FFMPEG_SETTINGS = re.compile(r"-(f|ar|ac|ab|b:a|acodec|c:a|codec:a|sample_fmt|v|loglevel|threads)")
_SOX_EFFECTS = re.compile(
    r"(?: (?:rate(?: -[qlmhvsaMIL]+)*(?: [\d.]+k?)?|channels \d+|dither(?: -[sSa])*"
    r"|remix (?:(?P<channel>[1-9]\d?)|-|1[,-]2)))*"
)
_STANDARD_STREAM = ("-", "pipe:", "pipe:0", "pipe:1", "/dev/stdin", "/dev/stdout")


def read_decoder_call(command: str, where: str) -> tuple[str, int | None]:
    """The file that a command decodes, and the channel that it picks, counted from 0."""
    try:
        return _parse_pipeline(re.sub(r"\s2> ?/dev/null", "", command))
    except (ValueError, getopt.GetoptError):
        raise InputError(
            f"{where}: the audio comes from a command, and commands are never run: {command[:120]!r}. Write "
            f"its output to a file and name that. Only plain calls of {', '.join(_HARMLESS)}, ffmpeg are understood"
        ) from None


def _parse_pipeline(command: str) -> tuple[str, int | None]:
    """The first stage names one file, and any others only convert what they are given."""
    if re.search(r"[;&<>`$]", command):
        raise ValueError(command)
    ([file], channel), *later = (_parse(shlex.split(stage)) for stage in command.split("|"))
    for files, picked in later:
        if files:
            raise ValueError(command)
        channel = picked if channel is None else channel
    return file, channel


def _parse(words: list[str]) -> tuple[list[str], int | None]:
    program, *arguments = words
    program, channel = posixpath.basename(program), None
    if program == "ffmpeg":
        return _ffmpeg_files(arguments), None
    if program not in _HARMLESS:
        raise ValueError(program)
    if program == "sox":
        arguments, channel = _without_effects(arguments)
    short, long = _HARMLESS[program]
    options, operands = getopt.gnu_getopt(arguments, short, long.split())
    if program == "sph2pipe":
        channel = dict(options).get("-c")
    if channel is not None and not re.fullmatch(r"[1-9]\d?", channel):
        raise ValueError(channel)
    # An effect such as "speed 0.9" counts as files too, and so is refused.
    files = [word for word in operands if word not in _STANDARD_STREAM]
    return files, None if channel is None else int(channel) - 1


def _without_effects(arguments: list[str]) -> tuple[list[str], str | None]:
    """sox's options and files, and the channel that its closing effects pick."""
    arguments = [
        re.sub(r"^(-[qDRG]*)V\d?$|^-p$|^--sox-pipe$", lambda m: m[1] or "-", word) for word in arguments
    ]
    for first in range(len(arguments)):
        if effects := _SOX_EFFECTS.fullmatch(" " + " ".join(arguments[first:])):
            return arguments[:first], effects["channel"]
    return arguments, None


def _ffmpeg_files(arguments: list[str]) -> list[str]:
    files, words = [], iter(arguments)
    for word in words:
        if _FFMPEG_SETTINGS.fullmatch(word):
            next(words, None)
        elif word not in _STANDARD_STREAM and not _FFMPEG_FLAGS.fullmatch(word):
            if word.startswith("-"):
                raise ValueError(word)
            files.append(word)
    return files
