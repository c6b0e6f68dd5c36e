"""The unit of a corpus."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple


class KeptRow(NamedTuple):
    """A row of an earlier run's parts that holds the frames of one piece of audio."""

    part: str
    row: int
    start: float
    end: float
    checksum: str  # of the audio file
    text: str  # that was recognised then


@dataclass(frozen=True, slots=True)
class Utterance:
    """A recording, or a span of one, with what the corpus says about it."""

    id: str
    audio: str  # absolute path or URL
    text: str | None = None  # as the corpus wrote it
    speaker: str | None = None
    gender: str | None = None  # "f" or "m"
    start: float | None = None  # seconds from the start of the file
    end: float | None = None
    channel: int | None = None  # counted from 0; None mixes all channels
    columns: Mapping[str, str] = field(default_factory=dict)  # whatever else the corpus had
    track: int | None = None  # of a file with several audio tracks, counted from 0; None is its usual one
    # What CTM and STM call the file that it is a span of, and the channel. A store keeps neither.
    recording: str | None = field(default=None, compare=False)
    channel_name: str | None = field(default=None, compare=False)
    kept: tuple[KeptRow, ...] = field(default=(), repr=False)  # with these, its audio is not needed
