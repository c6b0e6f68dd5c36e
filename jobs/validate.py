"""List a corpus's problems before any long work."""

from collections import defaultdict

from soundalike.cluster.connect import connect
from soundalike.corpus.read import corpus_resources, read_corpus
from soundalike.corpus.segment import Failure
from soundalike.files import locations
from soundalike.jobs.steps import load
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.probe import is_small, repeated_ids, survey
from soundalike.language.lexicon import read_lexicon
from soundalike.language.pronounce import pronounce
from soundalike.language.text import is_english, normalise

GUESSED = "guessed pronunciations"  # worth a look, but no fault
_UNITS_PER_SECOND = 25  # the most that the default front end can align


def validate(
    corpora: Locations,
    *,
    lexicon: Location | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> dict[str, list[str]]:
    """Each kind of problem that was found, with the items that have it. The arguments are as for `build`."""
    names, found = load.listed(corpora), defaultdict[str, list[str]](list)
    utterances = [
        u for name in names for u in read_corpus(name, lambda why: found["skipped rows"].append(why))
    ]
    lexicon = lexicon or (corpus_resources(names[0]).lexicon if len(names) == 1 else None)
    english = is_english(utterance.text or "" for utterance in utterances)
    texts = [normalise(utterance.text or "", english=english) for utterance in utterances]
    given = read_lexicon(locations.absolute(lexicon)) if lexicon else None
    spoken = pronounce({word for text in texts for word in text}, lexicon=given, english=english)
    with connect(address, workers, lambda: is_small(utterances)) as runner:
        measured = survey(runner, utterances)

    found["repeated ids"] = repeated_ids(utterances)
    ways = spoken.lexicon.pronunciations
    for utterance, text, audio in zip(utterances, texts, measured, strict=True):
        if not text:
            found["empty text"].append(utterance.id)
        if isinstance(audio, Failure):
            kind = "missing audio" if audio.cause.endswith("no such file") else "unreadable audio"
            found[kind].append(f"{audio.id}: {audio.cause}")
        elif audio.duration > load.LONGEST_UTTERANCE:
            found["too long"].append(f"{utterance.id}: {audio.duration / 60:.0f} minutes")
        elif sum(min(map(len, ways.get(word, [()]))) for word in text) > _UNITS_PER_SECOND * audio.duration:
            found["more text than fits the audio"].append(
                f"{utterance.id}: {len(text)} words in {audio.duration:.1f} s"
            )
    found["words with no pronunciation"] = sorted(spoken.missing)
    found[GUESSED] = [f"{word}: {' '.join(ways[word][0])}" for word in sorted(spoken.guessed)]
    return {kind: items for kind, items in found.items() if items}
