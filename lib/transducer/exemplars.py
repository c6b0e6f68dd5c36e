"""Stored steps and words: their tables, and what a shard actor answers about them."""

import hashlib
from collections.abc import Iterable, Sequence
from typing import NamedTuple

import numpy as np
import pyarrow as pa

from soundalike.arrays import offsets_of, ranges
from soundalike.corpus.utterance import Utterance
from soundalike.kernels import kernel
from soundalike.retrieval.centroids import Centroids
from soundalike.retrieval.citations import Citation
from soundalike.retrieval.entries import distances_of, ids_of
from soundalike.retrieval.exemplars import Exemplars, Hiding, Shards
from soundalike.retrieval.lists import search_lists
from soundalike.text.sentences import ends_sentence
from soundalike.text.written import punctuated
from soundalike.transducer.tokens import PUNCTUATION, Vocabulary, plain
from soundalike.transducer.transcripts import AlignedTranscript

_STEPS, _WORDS = "steps.arrow", "words.arrow"  # a shard's tables
START, END = -2, -3  # the labels before an utterance's first token, and after its last
BEFORE, WINDOW = 3, 7  # stored tokens that come with a neighbour: those before its frame, and all
LABEL, OFFSET, LIKELIEST, CORRECTED = range(4)  # the columns of a window
_FAR = 9  # frames; a greater offset is no different


class Neighbours(NamedTuple):
    """The stored frames nearest to each frame, [frames, neighbours]. Where there are too few, the cosine is -1."""

    ids: np.ndarray
    cosine: np.ndarray
    window: (
        np.ndarray
    )  # int16 [frames, neighbours, `WINDOW`, columns]: the tokens around it, less punctuation
    step: np.ndarray  # int64: numbers the first token at or after it. An utterance's tokens count up by one
    speaker: np.ndarray  # int64: a code, or 0 if unknown
    gender: np.ndarray  # likewise
    word: np.ndarray  # int64: the id of the first frame of its word, or -1
    text: np.ndarray  # int64: the `text_code` of that word

    def take(self, rows: slice) -> "Neighbours":
        return Neighbours(*(column[rows] for column in self))


class Template(NamedTuple):
    """One stored word."""

    text: str
    frames: np.ndarray  # packed
    citation: Citation


def text_code(text: str | None) -> int:
    """A number that stands for a text on every actor."""
    digest = hashlib.blake2b((text or "").encode(errors="replace"), digest_size=7).digest()
    return int.from_bytes(digest) if text else 0


def step_table(vocabulary: Vocabulary, aligned: AlignedTranscript) -> pa.Table:
    path, corrected = aligned.path, np.zeros(aligned.path.written[-1] + 2, bool)
    for word in aligned.words:
        corrected[word.tokens] = word.heard != plain(word.written).strip()
    return pa.table(
        {
            "frame": path.frame.astype(np.int32),
            "token": path.token.astype(np.int16),
            "duration": path.duration.astype(np.int8),
            "label": vocabulary.labels[path.token].astype(np.int16),
            "likeliest": vocabulary.labels[path.likeliest].astype(np.int16),
            "blank": path.token == vocabulary.blank,
            "corrected": corrected[path.written],
        }
    )


def word_table(aligned: AlignedTranscript, times: np.ndarray) -> pa.Table:
    """``times`` are the seconds at which each frame starts in its file, and at which the last one ends."""
    words = aligned.words
    start, end = np.array([(word.start, word.end) for word in words], np.int32).reshape(-1, 2).T.copy()
    opens = [True, *(ends_sentence(word.written) for word in words)][: len(words)]
    return pa.table(
        {
            "text": pa.array([plain(word.written).strip() for word in words], pa.string()),
            "heard": pa.array([word.heard for word in words], pa.string()),
            "written": pa.array([punctuated(word.written)[1] for word in words], pa.string()),
            "opens_sentence": pa.array(opens, pa.bool_()),
            "start": start,
            "end": end,
            "start_seconds": times[start],
            "end_seconds": times[end],
        }
    )


def find_neighbours(
    shards: Shards, centroids: Centroids, keys: np.ndarray, count: int, lists: int, mask: Hiding | None = None
) -> Neighbours:
    """For the frames of a whole batch: one request to the holders of the lists, and one to those of the steps."""
    nearest, _ = search_lists(shards, centroids, keys, count, lists, mask)
    ids = ids_of(nearest)
    cosine = np.where(ids < 0, -1, 1 - distances_of(nearest) / 2).astype(np.float32)
    wanted, places = np.unique(np.maximum(ids, 0), return_inverse=True)
    answers = [answer for _, answer in shards.route(_steps_at, [wanted])]
    columns = (np.concatenate(column)[places.reshape(ids.shape)] for column in zip(*answers, strict=True))
    return Neighbours(ids, cosine, *columns)


def fetch_templates(shards: Shards, words: Iterable[int]) -> dict[int, Template]:
    """By the ids of their first frames."""
    wanted = np.array(sorted(set(words)), np.int64)
    found = [one for _, answer in shards.route(_templates, [wanted]) for one in answer]
    return dict(zip(wanted.tolist(), found, strict=True))


def fetch_frames(shards: Shards, ids: np.ndarray) -> np.ndarray:
    """The packed frames with these ascending ids."""
    return np.concatenate([answer for _, answer in shards.route(_frames, [ids])])


def _frames(exemplars: Exemplars, ids: np.ndarray) -> np.ndarray:
    return exemplars.frames[ids - exemplars.first_id]


class _Tokens(NamedTuple):
    """One holder's tokens, less blanks and punctuation."""

    frame: np.ndarray  # int64, counted within the holder
    columns: np.ndarray  # int16 [tokens, columns]
    first: np.ndarray  # int64 [utterances + 1]
    codes: np.ndarray  # int64 [utterances, 3]: of the id, the speaker and the gender


class _Words(NamedTuple):
    table: pa.Table
    utterance: np.ndarray
    start: np.ndarray  # int64, counted within the holder
    end: np.ndarray
    codes: np.ndarray


def _joined(exemplars: Exemplars, name: str) -> tuple[pa.Table, np.ndarray]:
    """One table of all the holder's shards, and each row's utterance."""
    tables = list(exemplars.tables(name))
    counts = [table["utterance"][-1].as_py() + 1 for table in tables]
    rows = [
        table["utterance"].to_numpy() + first
        for table, first in zip(tables, offsets_of(counts), strict=False)
    ]
    return pa.concat_tables(tables), np.concatenate(rows)


def _tokens(exemplars: Exemplars) -> _Tokens:
    table, utterance = _joined(exemplars, _STEPS)
    kept = ~table["blank"].to_numpy() & (table["label"].to_numpy() != PUNCTUATION)
    columns = np.zeros((int(kept.sum()), 4), np.int16)
    for place, name in (LABEL, "label"), (LIKELIEST, "likeliest"), (CORRECTED, "corrected"):
        columns[:, place] = table[name].to_numpy()[kept]
    frame = (table["frame"].to_numpy() + exemplars.first_frame[utterance])[kept]
    codes = np.column_stack(
        [list(map(text_code, exemplars.utterances[name])) for name in ("id", "speaker", "gender")]
    )
    return _Tokens(frame, columns, np.searchsorted(frame, exemplars.first_frame), codes.astype(np.int64))


def _words(exemplars: Exemplars) -> _Words:
    table, utterance = _joined(exemplars, _WORDS)
    start, end = (table[name].to_numpy() + exemplars.first_frame[utterance] for name in ("start", "end"))
    texts = table["text"].combine_chunks().dictionary_encode()
    codes = np.array(list(map(text_code, texts.dictionary.to_pylist())), np.int64)[texts.indices.to_numpy()]
    return _Words(table, utterance, start, end, codes)


def _steps_at(exemplars: Exemplars, ids: np.ndarray) -> tuple[np.ndarray, ...]:
    """The columns of `Neighbours` from ``window`` on."""
    tokens, words, frames = exemplars.derive(_tokens), exemplars.derive(_words), ids - exemplars.first_id
    utterance = np.searchsorted(exemplars.first_frame, frames, side="right") - 1
    token, (name, speaker, gender) = np.searchsorted(tokens.frame, frames), tokens.codes[utterance].T
    window = _windows(tokens, frames, token, utterance)
    word = np.searchsorted(words.start, frames, side="right") - 1
    inside = (word >= 0) & (frames < words.end[word])
    start, text = np.where(inside, words.start[word] + exemplars.first_id, -1), words.codes[word] * inside
    return window, name + token - tokens.first[utterance], speaker, gender, start, text


@kernel
def _windows(
    tokens: _Tokens, frames: np.ndarray, following: np.ndarray, utterances: np.ndarray
) -> np.ndarray:
    windows = np.zeros((len(frames), WINDOW, 4), np.int16)
    for n, utterance in enumerate(utterances):
        for place in range(WINDOW):
            token, own = following[n] + place - BEFORE, windows[n, place]
            if token < tokens.first[utterance]:
                own[LABEL], own[OFFSET] = START, -_FAR
            elif token >= tokens.first[utterance + 1]:
                own[LABEL], own[OFFSET] = END, _FAR
            else:
                own[:] = tokens.columns[token]
                own[OFFSET] = min(max(tokens.frame[token] - frames[n], -_FAR), _FAR)
    return windows


def _templates(exemplars: Exemplars, ids: np.ndarray) -> Sequence[Template]:
    words = exemplars.derive(_words)
    rows = np.searchsorted(words.start, ids - exemplars.first_id, side="right") - 1
    lengths = words.end[rows] - words.start[rows]
    frames = np.split(exemplars.frames[ranges(words.start[rows], lengths)], np.cumsum(lengths[:-1]))
    utterances = {row: _utterance(exemplars, row) for row in set(words.utterance[rows].tolist())}
    found = []
    for first, row, word, own in zip(
        ids.tolist(), rows, words.table.take(rows).to_pylist(), frames, strict=True
    ):
        times = word["start_seconds"], word["end_seconds"]
        cited = Citation(0.0, first, *utterances[words.utterance[row]], word["written"], *times)
        found.append(Template(word["text"], own, cited))
    return found


def _utterance(exemplars: Exemplars, row: int) -> tuple[Utterance, str]:
    fields, columns = ("id", "audio", "speaker", "gender", "start", "end", "channel"), exemplars.utterances
    return Utterance(**{name: columns[name][row] for name in fields}), columns["checksum"][row]
