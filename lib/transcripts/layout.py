"""Give a text's own cues the times of its aligned words."""

from collections import defaultdict
from collections.abc import Sequence
from dataclasses import replace

from rapidfuzz.distance import Indel

from soundalike.transcripts.breaks import Token, tokens_of
from soundalike.transcripts.cues import columns, cues_of, reading_time
from soundalike.transcripts.subtitles import STYLE_TAG
from soundalike.transcripts.transcript import Cue, Transcript


def with_layout(transcript: Transcript, cues: Sequence[tuple[str, ...]], styled: bool) -> Transcript:
    """Subtitles keep their lines. A script's line is one cue, or several if it is too long. Unspoken ones are dropped."""
    groups = _tokens_by_cue(
        tokens_of(transcript.words), [STYLE_TAG.sub("", " ".join(lines)) for lines in cues]
    )
    starts, layout = [*(own[0].start for own in groups.values()), float("inf")][1:], list[Cue]()
    for (place, own), until in zip(groups.items(), starts, strict=True):
        if styled:
            read = own[0].start + reading_time(sum(map(columns, cues[place])))
            layout.append(Cue(own[0].start, min(max(own[-1].end, read), until), cues[place], styled=True))
        else:
            layout += cues_of(own, until)
    return replace(transcript, layout=tuple(layout))


def _tokens_by_cue(tokens: Sequence[Token], texts: Sequence[str]) -> dict[int, list[Token]]:
    """The tokens are the texts' own words, less any that were not said. So their letters are matched."""
    said, written = (
        [(n, letter) for n, text in enumerate(side) for letter in text if letter.isalnum()]
        for side in ([token.text for token in tokens], texts)
    )
    owners = dict[int, int]()
    for a, b, size in Indel.editops(
        *("".join(letter for _, letter in side) for side in (said, written))
    ).as_matching_blocks():
        owners |= {said[a + n][0]: written[b + n][0] for n in range(size)}
    groups, place = defaultdict[int, list[Token]](list), 0
    for n, token in enumerate(tokens if texts else ()):
        groups[place := owners.get(n, place)].append(token)
    return groups
