"""Put an edit into a hypothesis, so that times stay in order and sentences keep their capitals and punctuation."""

from collections.abc import Callable

import regex

from soundalike.engine import WordHypothesis
from soundalike.rescoring.edits import Edit, Words

_CLOSING = regex.compile(r"""[^\p{L}\p{N}\p{M}%']*$""")
_ENDS_SENTENCE = regex.compile(r"[.?!。？！]")  # noqa: RUF001


def spliced(own: Words, edit: Edit) -> list[WordHypothesis]:
    low, high, new, _ = edit
    earliest, latest = own[low - 1].start if low else 0.0, own[high].end if high < len(own) else float("inf")
    before, words, after = list(own[:low]), list(new), list(own[high:])
    if any(one.written is not None for one in own):
        _dress(before, own[low:high], words, after)
    words = [
        one._replace(start=min(max(one.start, earliest), latest), end=min(max(one.end, earliest), latest))
        for one in words
    ]
    return in_order([*before, *words, *after])


def in_order(words: Words) -> list[WordHypothesis]:
    """Two that overlap meet in the middle."""
    found = list(words)
    for n in range(1, len(found)):
        first, second = found[n - 1], found[n]
        if first.end > second.start:
            time = max(first.start, round((first.end + max(second.start, first.start)) / 2, 3))
            time = max(first.start, min(time, second.end))
            found[n - 1], found[n] = (
                first._replace(end=time),
                second._replace(start=time, end=max(time, second.end)),
            )
    return found


def _dress(
    before: list[WordHypothesis], old: Words, new: list[WordHypothesis], after: list[WordHypothesis]
) -> None:
    if (old or after) and (old or after)[0].written == "":  # "$2.50" is cut, so its words are written out
        _write_out(before, range(len(before) - 1, -1, -1), head=True)
    if after and after[0].written == "":
        _write_out(after, range(len(after)), head=False)
    if new and new[0].written == "":
        _write_out(new, range(len(new)), head=False)
    new[:] = [one._replace(written=one.word) if one.written is None else one for one in new]
    if (not before or _ENDS_SENTENCE.search(_closing(before))) and (old or after):
        if new and after and not old and after[0].word != "i" and not after[0].word.startswith("i'"):
            after[0] = _recased(after[0], str.lower)
        if side := new or after:
            side[0] = _recased(side[0], str.upper)
        if not new:
            return
    if old:
        _close(new or before, _closing(old))
    elif before and new and not after:
        _close(new, _closing(before))
        _close(before, "")


def _write_out(words: list[WordHypothesis], places: range, *, head: bool) -> None:
    for n in places:
        part = words[n].written == ""
        if part or head:
            words[n] = words[n]._replace(written=words[n].word, spaced=True)
        if not part:
            return


def _last_written(words: Words) -> int | None:
    return next((n for n in reversed(range(len(words))) if words[n].written), None)


def _closing(words: Words) -> str:
    n = _last_written(words)
    found = None if n is None else _CLOSING.search(words[n].written or "")
    return found.group() if found else ""


def _close(words: list[WordHypothesis], marks: str) -> None:
    if (n := _last_written(words)) is not None:
        words[n] = words[n]._replace(written=_CLOSING.sub("", words[n].written or "") + marks)


def _recased(word: WordHypothesis, change: Callable[[str], str]) -> WordHypothesis:
    """Only a plain word: "iPhone" and "NASA" stay as they are."""
    text = word.written or ""
    return word._replace(written=change(text[:1]) + text[1:]) if text[1:] == text[1:].lower() else word
