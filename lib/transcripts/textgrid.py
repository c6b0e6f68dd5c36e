"""A Praat TextGrid with one tier, ``words``."""

from collections.abc import Iterator

from soundalike.transcripts.transcript import Transcript


def render_textgrid(transcript: Transcript) -> str:
    intervals = list(_intervals(transcript))
    extent = ["xmin = 0", f"xmax = {intervals[-1][1] / 1000}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *extent]
    lines += ["tiers? <exists>", "size = 1", "item []:", "    item [1]:"]
    tier = ['class = "IntervalTier"', 'name = "words"', *extent, f"intervals: size = {len(intervals)}"]
    for number, (start, end, text) in enumerate(intervals, 1):
        quoted = " ".join(text.split()).replace('"', '""')
        tier += [f"intervals [{number}]:", f"    xmin = {start / 1000}", f"    xmax = {end / 1000}"]
        tier.append(f'    text = "{quoted}"')
    return "\n".join([*lines, *(f"        {line}" for line in tier)]) + "\n"


def _intervals(transcript: Transcript) -> Iterator[tuple[int, int, str]]:
    """(start, end, text) in milliseconds. Praat needs them to tile the tier, and none to be empty."""
    position = 0
    for word in transcript.words:
        start = max(round(word.start * 1000), position)
        if start > position:
            yield position, start, ""
        position = max(round(word.end * 1000), start + 1)
        yield start, position, word.word
    end = max(round(transcript.duration * 1000), 1)
    if end > position:
        yield position, end, ""
