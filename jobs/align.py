"""Find when each word of a known text was said."""

from collections.abc import Iterator, Sequence

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner, stream
from soundalike.corpus.ids import FileIds
from soundalike.corpus.script import Script, read_script
from soundalike.corpus.segment import Failure, Segment, in_batches
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError
from soundalike.files.locations import absolute, is_folder
from soundalike.jobs.recogniser import Recogniser
from soundalike.jobs.steps import load
from soundalike.jobs.steps.choose import Choice, choosing
from soundalike.jobs.steps.cutting import long_recordings
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.outputs import Outputs, Target, choose_targets
from soundalike.jobs.steps.probe import DIED, is_small
from soundalike.jobs.steps.progress import progress
from soundalike.jobs.steps.speech import speech_of
from soundalike.spool import spooled
from soundalike.text.orthography import Orthography
from soundalike.transcripts.layout import with_layout
from soundalike.transcripts.transcript import Transcript

_BATCH_SECONDS = 60


def align(
    corpus: Location,
    *,
    text: Location | None = None,
    store: Location | None = None,
    model: Location | None = None,
    language: str | None = None,
    format: str | Sequence[str] | None = None,
    output: Locations | None = None,
    written: bool = False,
    tiers: load.Tiers = (),
    channel: int | None = None,
    track: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> list[Transcript]:
    """Each utterance's own words with their times, or an ``error``. The store is not changed.

    A word's confidence says how well it fits its audio, and a text that does not fit gets a warning. A long recording
    may have passages that were not said or not written: its transcript lists them as ``unspoken`` and ``unwritten``.
    With ``text``, a file, ``corpus`` is one recording. Subtitles or a script in lines keep their cues. The other
    arguments are as for `transcribe`.
    """
    choice = Choice(store, model, language)
    targets = choose_targets(output, format, written or choice.writes_as_people_do)
    reading = load.Reading(tiers, channel, track, language)
    return list(alignments(corpus, text, choice, targets, reading, workers, address))


def alignments(
    corpus: Location,
    text: Location | None,
    choice: Choice,
    targets: Sequence[Target],
    reading: load.Reading,
    workers: int | None = None,
    address: str | None = None,
) -> Iterator[Transcript]:
    script = None if text is None else read_script(absolute(text))
    utterances = reading.chosen(_with_text(corpus, script)) if script else reading.transcribed(corpus)
    outputs = Outputs(targets, [*load.listed(corpus), choice.store, text], utterances)
    with choosing(choice, workers, address) as setup, outputs:
        recogniser, orthography = Recogniser.for_workers(setup), load.orthography_for(setup.store, utterances)
        recogniser.is_long(0)  # refuses a store that cannot align
        if orthography.english or not recogniser.detector:
            recogniser.fetch([None])
        with connect(address, workers, lambda: is_small(utterances)) as runner:
            segments, problems = load.take_in(runner, utterances, orthography)
            results = {
                one.id: one for one in (*problems, *_in_pieces(runner, recogniser, segments, orthography))
            }
            rest = _whole(
                runner,
                recogniser,
                spooled(one for one in segments if one.utterance.id not in results),
                orthography,
            )
            for utterance in utterances:
                found = results.get(utterance.id) or next(rest)
                transcript = (
                    Transcript.of(utterance, error=found.cause) if isinstance(found, Failure) else found
                )
                outputs.add(
                    transcript := with_layout(transcript, script.cues, script.styled)
                    if script
                    else transcript
                )
                yield transcript
        outputs.finish()


def _with_text(audio: Location, script: Script) -> list[Utterance]:
    if is_folder(location := absolute(audio)):
        raise InputError(f"--text is the text of one recording, and {location} is a folder")
    return [Utterance(FileIds([location])[location], location, script.text)]


def _in_pieces(
    runner: Runner, recogniser: Recogniser, segments: Sequence[Segment], orthography: Orthography
) -> Iterator[Transcript | Failure]:
    """Those that are long, but for any that is better forced whole."""
    longs, problems = long_recordings(runner, [one for one in segments if recogniser.is_long(one.duration)])
    yield from problems
    for long in longs:
        try:
            yield from filter(None, [recogniser.align_pieces(long.whole.utterance, long, orthography)])
        except InputError as error:
            yield Failure(long.whole.utterance.id, str(error))


def _whole(
    runner: Runner, recogniser: Recogniser, segments: Sequence[Segment], orthography: Orthography
) -> Iterator[Transcript | Failure]:
    with progress("Aligning", len(segments)) as advance:
        for outcome in stream(
            runner, _align_batch, in_batches(segments, _BATCH_SECONDS), runner.put(recogniser), orthography
        ):
            advance(len(outcome.batch))
            yield from (
                [Failure(outcome.batch[0].utterance.id, DIED)]
                if outcome.died
                else load.warned(outcome.result)
            )


def _align_batch(
    batch: Sequence[Segment], recogniser: Recogniser, orthography: Orthography
) -> tuple[None, tuple[list[Transcript | Failure], list[str]]]:
    results, warnings, tally = list[Transcript | Failure](), list[str](), recogniser.tally()
    for segment in batch:
        try:
            speech = speech_of(segment, warnings)
            results.append(
                recogniser.align_whole(segment.utterance, speech, orthography, warnings.append, tally)
            )
        except InputError as error:
            results.append(Failure(segment.utterance.id, str(error)))
    return None, (results, warnings)
