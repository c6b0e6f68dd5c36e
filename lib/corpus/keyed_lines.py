"""Files whose lines are a key, white space and a value, as Kaldi and LibriSpeech write them."""

from collections.abc import Iterator
from typing import NamedTuple

from soundalike.files.text import read_lines


class KeyedLine(NamedTuple):
    key: str
    value: str
    where: str  # the file and line, for messages


def read_keyed_lines(location: str) -> Iterator[KeyedLine]:
    for number, line in enumerate(read_lines(location), 1):
        if words := line.strip().split(maxsplit=1):
            yield KeyedLine(words[0], "".join(words[1:]), f"{location}, line {number}")
