"""Build a store from transcribed recordings."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, replace

from soundalike.cluster.connect import connect
from soundalike.cluster.runner import Runner
from soundalike.corpus.read import corpus_resources
from soundalike.corpus.segment import Failure, Segment
from soundalike.corpus.utterance import Utterance
from soundalike.errors import InputError, unknown
from soundalike.files.locations import absolute, is_file, join
from soundalike.hmm.features.denoise import NOISE
from soundalike.hmm.features.front_end import FrontEnd
from soundalike.hmm.features.front_ends import front_end_named, front_end_of, front_end_to_dict
from soundalike.hmm.features.pretrained import Pretrained, fetch_model
from soundalike.hmm.features.whisper import WhisperFrontEnd, with_decoder
from soundalike.jobs.change import Change, Learnt
from soundalike.jobs.info import describe
from soundalike.jobs.steps import learning, load, vocabulary
from soundalike.jobs.steps.bootstrap import cut_for_build
from soundalike.jobs.steps.engine_choice import is_narrow, transducer_language, whisper_for
from soundalike.jobs.steps.isolated import store_isolated_words, with_borrowed_posteriors
from soundalike.jobs.steps.load import Location, Locations
from soundalike.jobs.steps.long_recordings import cut_for_store
from soundalike.jobs.steps.noise import noise_part
from soundalike.jobs.steps.probe import is_small
from soundalike.jobs.steps.progress import log
from soundalike.jobs.steps.resolve import check_noise_model
from soundalike.jobs.steps.train import train_store
from soundalike.models import checkpoints
from soundalike.retrieval.index import empty_index
from soundalike.storage.commits import Writer, changing, creating, is_interrupted, refuse_existing
from soundalike.storage.files import File, describe_file, write_file, write_part
from soundalike.storage.manifest import MANIFEST, Given, Kind, Manifest, fingerprint, fingerprints
from soundalike.storage.store import ENCODER, ORTHOGRAPHY, Store, read_store, resolve
from soundalike.text.alphabet import kept_signs
from soundalike.text.lexicon import Lexicon
from soundalike.text.orthography import Orthography
from soundalike.whisper import model as whisper_model


@dataclass(frozen=True)
class BuildOptions:
    """The arguments of `build` that shape the store."""

    front_end: str | None = None
    language: str | None = None
    lexicon: Location | None = None
    letters: str | None = None
    lm: Location | None = None
    lm_text: Locations = ()
    shards: int | None = None
    index: str | None = None
    cost_columns: Sequence[str] = ()
    noise: Locations = ()
    isolated: bool = False
    posteriors: Location | None = None

    @property
    def for_hmm(self) -> bool:
        return bool(self.lexicon or self.lm or self.lm_text or self.index or self.cost_columns or self.noise)


@dataclass(frozen=True)
class Plan:
    utterances: Sequence[Utterance]
    kind: Kind
    front_end: FrontEnd | str  # for a transducer, the code of its language
    language: vocabulary.LanguageSource
    shards: int | None
    lexicon: Lexicon | None = None
    given: Given = Given()
    parts: Mapping[str, bytes] = field(default_factory=dict)  # such as the user's noise exemplars
    source_store: Store | None = None  # of the posteriors of a store of isolated words
    keep_all: bool = False
    chosen: bool = True  # by the user; otherwise an HMM may take the place of a transducer


def build(
    corpora: Locations,
    *,
    store: Location,
    front_end: str | None = None,
    language: str | None = None,
    lexicon: Location | None = None,
    letters: str | None = None,
    lm: Location | None = None,
    lm_text: Locations = (),
    shards: int | None = None,
    index: str | None = None,
    cost_columns: Sequence[str] = (),
    noise: Locations = (),
    isolated: bool = False,
    posteriors: Location | None = None,
    tiers: load.Tiers = (),
    keep_all: bool = False,
    channel: int | None = None,
    track: int | None = None,
    workers: int | None = None,
    address: str | None = None,
) -> Change:
    """Build a recogniser in a new folder. Called again after an interruption, it goes on from where it was.

    Args:
        corpora: Transcribed recordings, in any shape that docs/corpora.md lists.
        store: A new or empty folder, or an fsspec URL.
        front_end: ``parakeet``, or for the HMM engine ``whisper``, ``wav2vec2``, ``mfcc``, ``plp``, ``mfcc+plp``, ``fbank``,
            ``posterior``, or an encoder's hub name or folder. By default it is ``parakeet`` for the languages that
            it knows, unless an argument below is for the HMM or that does better, and otherwise a Whisper.
        language: A name or a code; by default it is detected.
        lexicon: Pronunciations. Without it: CMUdict for English, and letters for other languages.
        letters: The signs that are letters, such as ``"!a a-a :"``, in place of those that `validate` shows.
        lm: An ARPA language model.
        lm_text: Raw text to train one on. With neither, the corpus's own text is used.
        shards: How many; by default one for every two hours.
        index: A FAISS ``index_factory`` string, for an index in memory in place of the lists on disk.
        cost_columns: Columns of the corpus, such as accent, whose change within a chain of templates costs.
        noise: Recordings of the noise to expect. They switch the noise model on.
        isolated: Each recording is one word or phrase, and so is each input. One recording of each will do.
        posteriors: With ``isolated``, a store to borrow the front end and the phone posteriors from.
        tiers: Of ELAN files and TextGrids, the ones with the speech, such as ``tx@*``; by default they are found.
        keep_all: Keep even a text that does not seem to fit its audio.
        channel: The one to use, counted from 0; by default all are mixed.
        track: Of a file with several audio tracks, the one to use, counted from 0.
        workers: How many cores to use; by default all.
        address: A Ray cluster's; ``local`` forces a local Ray, and ``none`` runs in this process.

    Raises:
        SoundalikeError: Nothing was built; the message names the cause.
    """
    if not is_interrupted(resolve(store)):
        refuse_existing(store)
    options = BuildOptions(
        front_end,
        language,
        lexicon,
        letters,
        lm,
        lm_text,
        shards,
        index,
        cost_columns,
        noise,
        isolated,
        posteriors,
    )
    plan = plan_build(corpora, options, load.Reading(tiers, channel, track, language))
    with connect(address, workers, lambda: is_small(plan.utterances)) as runner:
        return carry_out(runner, replace(plan, keep_all=keep_all), store)


def plan_build(corpora: Locations, options: BuildOptions, reading: load.Reading) -> Plan:
    """Read and check all that is quick to, before anything is started or written."""
    if options.shards is not None and options.shards < 1:
        raise InputError(f"a store needs at least 1 shard, not {options.shards}")
    if options.for_hmm and (options.isolated or options.front_end == "parakeet"):
        kind = "a store of isolated words" if options.isolated else "parakeet"
        raise InputError(f"{kind} takes no lexicon, language model, index, cost column or noise")
    if options.isolated and options.front_end == "parakeet":
        raise InputError("isolated words need another front end than parakeet")
    if options.posteriors is not None and (options.front_end or not options.isolated):
        raise InputError("--posteriors is for --isolated, and brings its own front end")
    if options.lm and options.lm_text:
        raise InputError("give a language model or text to train one on, not both")
    utterances = reading.transcribed(corpora := load.listed(corpora))
    if len(corpora) == 1 and not options.isolated and options.front_end != "parakeet":
        own = corpus_resources(corpora[0])  # what a lone corpus brings with it
        lm = options.lm or (None if options.lm_text else own.language_model)
        options = replace(options, lexicon=options.lexicon or own.lexicon, lm=lm)
    return plan_for(utterances, options)


def plan_for(utterances: Sequence[Utterance], options: BuildOptions) -> Plan:
    orthography, lexicon = load.read_spelling(utterances, options.lexicon, options.letters)
    if signs := kept_signs(orthography):
        log.info("Signs that count as letters (--letters corrects them): %s", signs)
    if options.front_end == "parakeet" or not (options.front_end or options.for_hmm or options.isolated):
        if code := transducer_language(
            utterances, orthography, options.language, insist=bool(options.front_end)
        ):
            orthography = orthography if orthography.english == (code == "en") else Orthography(code == "en")
            return Plan(
                utterances,
                Kind.TRANSDUCER,
                code,
                vocabulary.LanguageSource.of(None, [], orthography),
                options.shards,
                chosen=bool(options.front_end),
            )
        options = replace(options, front_end=whisper_for(utterances, orthography, options.language))
        log.info("Parakeet does not know this language, so the store will be an HMM on %s", options.front_end)
    text = vocabulary.LanguageSource.of(
        absolute(options.lm) if options.lm else None, load.listed(options.lm_text), orthography
    )
    columns = sorted(
        {options.cost_columns} if isinstance(options.cost_columns, str) else set(options.cost_columns)
    )
    known = {name for utterance in utterances for name in utterance.columns}
    for name in set(columns) - known:
        raise InputError(unknown("column", name, known))
    source_store = None if options.posteriors is None else read_store(resolve(options.posteriors))
    described = "whisper" if options.front_end is None else options.front_end
    name, _, inner = described.partition(":")
    posterior, noise = name == "posterior", load.listed(options.noise)
    chosen = (
        front_end_of(source_store)
        if source_store
        else front_end_named((inner or "mfcc") if posterior else described)
    )
    if isinstance(chosen, Pretrained) and not (options.isolated or posterior):
        chosen = with_decoder(chosen)
    parts = {NOISE: noise_part(noise, check_noise_model(chosen))} if noise else {}
    if options.index and not posterior:  # the size of a posterior follows from the units
        empty_index(options.index, chosen.dimensions)
    fetch_model(chosen)
    kind = Kind.ISOLATED if options.isolated else Kind.HMM
    given = Given(bool(options.lm), options.index or "", columns, posterior)
    return Plan(utterances, kind, chosen, text, options.shards, lexicon, given, parts, source_store)


def carry_out(runner: Runner, plan: Plan, store: Location) -> Change:
    job = (
        "built",
        fingerprint([repr(replace(plan, utterances=[])), fingerprints(map(repr, plan.utterances))]),
    )
    if is_interrupted(resolve(store)) and is_file(join(resolve(store), MANIFEST)):
        with changing(store) as (writer, published):
            if recalled := writer.recall(job):  # only the clearing up was left
                return Change(describe(published), recalled[0])
    with creating(store) as writer:
        draft = _draft(writer.location, plan)
        segments, unusable = load.take_in(runner, plan.utterances, plan.language.orthography)
        if plan.kind is not Kind.ISOLATED:
            cut = cut_for_store if plan.kind is Kind.TRANSDUCER else cut_for_build
            segments, uncut = cut(runner, draft, segments)
            unusable += uncut
        load.require_some(segments, unusable)
        load.leave_out(unusable)
        if plan.kind is Kind.TRANSDUCER:
            draft, rejected = learning.build_store(
                runner, writer, draft, segments, plan.shards, plan.keep_all
            )
            if not plan.chosen and is_narrow(draft):
                draft, rejected = _better(runner, writer, plan, segments, draft, rejected)
        elif plan.kind is Kind.ISOLATED:
            draft = with_borrowed_posteriors(runner, draft, plan.source_store) if plan.source_store else draft
            draft, rejected = store_isolated_words(runner, writer, draft, segments, plan.shards)
        else:
            background = vocabulary.start_background(runner, writer, plan.language)
            draft, rejected = train_store(
                runner, writer, draft, segments, plan.shards, background, keep_all=plan.keep_all
            )
        load.leave_out(rejected)
        writer.record(job, dict(unusable + rejected), [])
        learnt = Learnt(corrected=learning.learnt_words(draft) if draft.kind is Kind.TRANSDUCER else {})
        return Change(describe(writer.publish(draft)), dict(unusable + rejected), learnt)


def _better(
    runner: Runner,
    writer: Writer,
    plan: Plan,
    segments: Sequence[Segment],
    transducer: Store,
    rejected: list[Failure],
) -> tuple[Store, list[Failure]]:
    """The transducer's store or an HMM's, by their errors on speech that each has set apart."""
    log.info("These recordings use few words, so an HMM is tried too; --front-end parakeet skips that")
    rival = plan_for(plan.utterances, BuildOptions("whisper", shards=plan.shards))
    if rival.language.orthography != plan.language.orthography:
        return transducer, rejected
    hmm, its_rejected = train_store(
        runner,
        writer,
        _draft(writer.location, rival),
        segments,
        plan.shards,
        lambda: None,
        keep_all=plan.keep_all,
    )
    own, its = (store.fitted.tuning.get("best", 1.0) for store in (transducer, hmm))
    log.info(
        "Errors on speech that was set apart: %.1f%% by the transducer, %.1f%% by the HMM",
        100 * own,
        100 * its,
    )
    return (hmm, its_rejected) if its < own else (transducer, rejected)


def _draft(location: str, plan: Plan) -> Store:
    given, orthography = plan.lexicon, plan.language.orthography
    if isinstance(plan.front_end, str):
        return learning.new_store(location, plan.front_end, orthography).holding(plan.parts).written()
    parts = {"given_lexicon": write_part(location, given.to_bytes())} if given else {}
    parts |= {name: write_part(location, data) for name, data in plan.parts.items()}
    parts |= {} if orthography.english else {ORTHOGRAPHY: write_part(location, orthography.to_bytes())}
    return new_store(location, plan.front_end, orthography.english, parts, plan.kind, plan.given)


def new_store(
    location: str, front_end: FrontEnd, english: bool, parts: dict[str, File], kind: Kind, given: Given
) -> Store:
    """An encoder from a folder is copied in, so that the store needs no path outside itself."""
    settings = front_end_to_dict(front_end)
    if isinstance(front_end, Pretrained) and checkpoints.is_folder(front_end.model):
        settings["model"] = ENCODER
        decodes = isinstance(front_end, WhisperFrontEnd)
        for name in checkpoints.files_of(
            front_end.model, whisper_model.FILES if decodes else checkpoints.FILES
        ):
            if (data := checkpoints.read_file(front_end.model, front_end.revision, name)) is not None:
                path = f"{ENCODER}/{name}"
                write_file(location, path, data)
                parts[path] = describe_file(path, data)
    return Store(location, Manifest(settings, english, "", parts, kind, given=given))
