"""A Praat TextGrid with a tier ``words``, and one of ``phones`` if they are known."""

from collections.abc import Iterable, Iterator

from soundalike.transcripts.transcript import Transcript

Interval = tuple[int, int, str]  # milliseconds


def render_textgrid(transcript: Transcript) -> str:
    tiers = {"words": list(_intervals((word.start, word.end, word.word) for word in transcript.words))}
    if phones := [(one.start, one.end, one.phone) for word in transcript.words for one in word.phones]:
        tiers["phones"] = list(_intervals(phones))
    last = max(round(transcript.duration * 1000), 1, *(own[-1][1] for own in tiers.values() if own))
    extent = ["xmin = 0", f"xmax = {last / 1000}"]
    lines = ['File type = "ooTextFile"', 'Object class = "TextGrid"', "", *extent]
    lines += ["tiers? <exists>", f"size = {len(tiers)}", "item []:"]
    for item, (name, intervals) in enumerate(tiers.items(), 1):
        reached = intervals[-1][1] if intervals else 0
        intervals += [(reached, last, "")] * (reached < last)
        tier = ['class = "IntervalTier"', f'name = "{name}"', *extent, f"intervals: size = {len(intervals)}"]
        for number, (start, end, text) in enumerate(intervals, 1):
            quoted = " ".join(text.split()).replace('"', '""')
            tier += [f"intervals [{number}]:", f"    xmin = {start / 1000}", f"    xmax = {end / 1000}"]
            tier.append(f'    text = "{quoted}"')
        lines += [f"    item [{item}]:", *(f"        {line}" for line in tier)]
    return "\n".join(lines) + "\n"


def _intervals(spans: Iterable[tuple[float, float, str]]) -> Iterator[Interval]:
    """Praat needs them to tile the tier, and none to be empty."""
    position = 0
    for first, last, text in spans:
        start = max(round(first * 1000), position)
        if start > position:
            yield position, start, ""
        position = max(round(last * 1000), start + 1)
        yield start, position, text
