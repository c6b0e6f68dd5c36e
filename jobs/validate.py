"""List a corpus's problems before any long work."""

from collections import Counter, defaultdict
from collections.abc import Sequence

from soundalike.cluster.connect import connect
from soundalike.corpus.read import corpus_resources
from soundalike.corpus.segment import Failure
from soundalike.hmm.language.pronounce import pronounce
from soundalike.jobs.steps import load
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.probe import is_small, probe_all, repeated_ids
from soundalike.text.alphabet import dropped_signs, kept_signs
from soundalike.text.orthography import Orthography

GUESSED = "guessed pronunciations"  # worth a look, but no fault
_UNITS_PER_SECOND = 25  # the most that the default front end can align


class Findings(dict[str, list[str]]):
    """Problems by kind. ``alphabet`` says how a language other than English is read, which is no problem."""

    alphabet: dict[str, str]


def validate(
    corpora: Locations,
    *,
    lexicon: Location | None = None,
    letters: str | None = None,
    tiers: load.Tiers = (),
    workers: int | None = None,
    address: str | None = None,
) -> Findings:
    """Each kind of problem that was found, with the items that have it. The arguments are as for `build`."""
    names, found = load.listed(corpora), defaultdict[str, list[str]](list)
    utterances = load.read_all(names, tiers, lambda why: found["skipped rows"].append(why))
    lexicon = lexicon or (corpus_resources(names[0]).lexicon if len(names) == 1 else None)
    orthography, given = load.read_spelling(utterances, lexicon, letters)
    texts = [orthography.words(utterance.text or "") for utterance in utterances]
    spoken = pronounce({word for text in texts for word in text}, lexicon=given, orthography=orthography)
    with connect(address, workers, lambda: is_small(utterances)) as runner:
        measured = probe_all(runner, utterances)

    found["repeated ids"] = repeated_ids(utterances)
    ways = spoken.lexicon.pronunciations
    for utterance, text, audio in zip(utterances, texts, measured, strict=True):
        if not text:
            found["empty text"].append(utterance.id)
        if isinstance(audio, Failure):
            kind = "missing audio" if audio.cause.endswith("no such file") else "unreadable audio"
            found[kind].append(f"{audio.id}: {audio.cause}")
        elif sum(min(map(len, ways.get(word, [()]))) for word in text) > _UNITS_PER_SECOND * audio.duration:
            found["more text than fits the audio"].append(
                f"{utterance.id}: {len(text)} words in {audio.duration:.1f} s"
            )
    found["words with no pronunciation"] = sorted(spoken.missing)
    found[GUESSED] = [f"{word}: {' '.join(ways[word][0])}" for word in sorted(spoken.guessed)]
    findings = Findings({kind: items for kind, items in found.items() if items})
    findings.alphabet = (
        {} if orthography.english else _alphabet([u.text or "" for u in utterances], orthography)
    )
    return findings


def _alphabet(texts: Sequence[str], orthography: Orthography) -> dict[str, str]:
    words = Counter(word for text in texts for word in orthography.words(text))
    units = Counter(unit for word in words.elements() for unit in orthography.units(word))
    dropped = dropped_signs(texts, orthography)
    rows = {
        "alphabet": "  ".join(f"{unit} {times}" for unit, times in sorted(units.items())),
        "signs that count as letters (--letters corrects them)": kept_signs(orthography),
        "signs that are dropped": "  ".join(
            f"{sign} {times} ({one})" for sign, (times, one) in dropped.items()
        ),
    }
    return {name: row for name, row in rows.items() if row}
