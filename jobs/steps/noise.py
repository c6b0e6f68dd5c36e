"""Make the noise model's parts from audio: the corpus's clean speech, and the user's noise."""

from collections.abc import Collection, Sequence
from itertools import chain

import numpy as np

from soundalike.audio.read import probe_audio, read_audio
from soundalike.cluster.runner import Runner
from soundalike.corpus.read import read_inputs
from soundalike.corpus.segment import Segment, in_batches
from soundalike.errors import InputError
from soundalike.hmm.features.denoise import REFINER, SPECTRA
from soundalike.hmm.features.mel import mel_energies
from soundalike.hmm.features.spectral import Spectral
from soundalike.hmm.model import Model
from soundalike.hmm.templates.table import codes
from soundalike.hmm.training import splits
from soundalike.hmm.training.refiner import train_refiner
from soundalike.jobs.steps.load import warn
from soundalike.jobs.steps.progress import log
from soundalike.parallel import each
from soundalike.sparse.noise import Spectra, contrast, drawn_windows
from soundalike.storage.files import arrays_bytes, write_part
from soundalike.storage.store import Store

_SPEECH_WINDOWS = 4000
_NOISE_FRAMES, _RUN = 24_000, 300  # in all, and in a row
_SAMPLE_SECONDS = 1200
_CLEAN_PERCENTILE = 2  # of the corpus's own contrasts


def noise_part(locations: Sequence[str], front_end: Spectral) -> bytes:
    """An equal share of frames, at an equal level, from each recording of these files and folders."""
    recordings, shares = read_inputs(locations, warn), []
    for recording in recordings:
        samples = read_audio(recording, warn)
        if not samples.std():
            raise InputError(f"{recording.audio}: it is silent, so it holds no noise to learn")
        energies, most = mel_energies(samples, front_end.bands), max(_RUN, _NOISE_FRAMES // len(recordings))
        runs = np.arange(len(energies)) // _RUN
        shares.append(energies[runs % -(-len(energies) // most) == 0] / energies.mean())
    if not shares:
        raise InputError(f"{', '.join(locations)}: no audio to take noise from")
    return arrays_bytes({"energies": np.concatenate(shares)})


def with_noise_parts(
    runner: Runner, store: Store, recordings: Sequence[Segment], parts: Collection[str]
) -> Store:
    for part in (part for part in (SPECTRA, REFINER) if part in parts and not store.has(part)):
        log.info("Making the noise model's %s", part)
        sample = splits.sample(recordings, _SAMPLE_SECONDS)
        if part == SPECTRA:
            store = store.holding({part: _spectra(runner, store, sample)})
        else:
            store = store.holding({part: runner.get(runner.submit(_refiner, store, sample))})
    return store


def _spectra(runner: Runner, store: Store, sample: Sequence[Segment]) -> bytes:
    bands = store.manifest.front_end["bands"]
    rate = _SPEECH_WINDOWS / sum(recording.duration for recording in sample)
    drawn = each(runner, _draw, ((batch, bands, rate) for batch in in_batches(sample, 60)))
    windows, contrasts = zip(*chain(*drawn), strict=True)
    owners = np.repeat(codes(recording.utterance.id for recording in sample), list(map(len, windows)))
    magnitudes = np.concatenate(windows)
    levels = magnitudes.mean(axis=(0, 1)) + np.float32(1e-3)
    flat = (magnitudes / levels).reshape(len(magnitudes), -1).astype(np.float16)
    spectra = Spectra(flat, owners, levels, np.percentile(contrasts, [_CLEAN_PERCENTILE]))
    return arrays_bytes(spectra.to_arrays())


def without_spectra_of(store: Store, ids: Collection[str]) -> Store:
    if not store.has(part := SPECTRA):
        return store
    left = Spectra.from_arrays(store.arrays(part)).without(codes(ids))
    return store.changed(parts={part: write_part(store.location, arrays_bytes(left.to_arrays()))})


def _refiner(store: Store, sample: Sequence[Segment]) -> bytes:
    speech, bands = Spectra.from_arrays(store.arrays(SPECTRA)), store.manifest.front_end["bands"]
    clean, owners = [_energies(one, bands) for one in sample], codes(one.utterance.id for one in sample)
    network = train_refiner(clean, owners, speech, Model(store).noise)
    return arrays_bytes(network.to_arrays())


def _draw(batch: Sequence[Segment], bands: int, rate: float) -> list[tuple[np.ndarray, float]]:
    found, random = [], np.random.default_rng(0)
    for recording in batch:
        energies, count = _energies(recording, bands), max(1, round(rate * recording.duration))
        found.append((drawn_windows(energies, count, random), contrast(energies)))
    return found


def _energies(recording: Segment, bands: int) -> np.ndarray:
    try:
        if probe_audio(recording.utterance).checksum != recording.checksum:
            raise InputError(f"{recording.utterance.audio} has changed since it was stored")
        return mel_energies(read_audio(recording.utterance, lambda _: None), bands)
    except InputError as error:
        raise InputError(f"the noise model is made from the store's audio: {error}") from None
