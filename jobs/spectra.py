"""Gather the noise model's exemplars from audio: clean speech from the corpus, and the user's noise."""

from collections.abc import Collection, Sequence
from itertools import chain

import numpy as np

from soundalike.audio.read import probe_audio, read_audio
from soundalike.cluster.runner import Runner, each
from soundalike.corpus.read import read_inputs
from soundalike.corpus.recording import Recording, in_batches
from soundalike.errors import InputError
from soundalike.features.mel import mel_energies
from soundalike.features.spectral import Spectral
from soundalike.jobs.intake import warn
from soundalike.recognition.recipes import SpectraRecipe
from soundalike.sparse.noise import Spectra, contrast, drawn_windows
from soundalike.storage.files import File, arrays_bytes, write_part
from soundalike.storage.store import Store
from soundalike.templates.table import codes
from soundalike.training import selection

_SPEECH_WINDOWS, _NOISE_WINDOWS = 4000, 600
_SAMPLE_SECONDS = 1200
_CLEAN_PERCENTILE = 2  # of the corpus's own contrasts


def noise_part(locations: Sequence[str], front_end: Spectral) -> bytes:
    """An equal number of windows from each recording of these files and folders."""
    recordings, random, windows = read_inputs(locations, warn), np.random.default_rng(0), []
    for recording in recordings:
        samples = read_audio(recording, warn)
        if not samples.std():
            raise InputError(f"{recording.audio}: it is silent, so it holds no noise to learn")
        windows.append(
            drawn_windows(
                mel_energies(samples, front_end.bands), -(-_NOISE_WINDOWS // len(recordings)), random
            )
        )
    if not windows:
        raise InputError(f"{', '.join(locations)}: no audio to take noise from")
    return arrays_bytes({"windows": np.concatenate(windows).astype(np.float16)})


def write_spectra(runner: Runner, store: Store, recordings: Sequence[Recording]) -> File:
    sample, bands = selection.sample(recordings, _SAMPLE_SECONDS), store.manifest.front_end["bands"]
    rate = _SPEECH_WINDOWS / sum(recording.duration for recording in sample)
    drawn = each(runner, _draw, ((batch, bands, rate) for batch in in_batches(sample, 60)))
    windows, contrasts = zip(*chain(*drawn), strict=True)
    owners = np.repeat(codes(recording.utterance.id for recording in sample), list(map(len, windows)))
    magnitudes = np.concatenate(windows)
    levels = magnitudes.mean(axis=(0, 1)) + np.float32(1e-3)
    flat = (magnitudes / levels).reshape(len(magnitudes), -1).astype(np.float16)
    spectra = Spectra(flat, owners, levels, np.percentile(contrasts, [_CLEAN_PERCENTILE]))
    return write_part(store.location, arrays_bytes(spectra.to_arrays()))


def without_spectra_of(store: Store, ids: Collection[str]) -> Store:
    if not store.has(part := SpectraRecipe().part):
        return store
    left = Spectra.from_arrays(store.arrays(part)).without(codes(ids))
    return store.changed(parts={part: write_part(store.location, arrays_bytes(left.to_arrays()))})


def _draw(batch: Sequence[Recording], bands: int, rate: float) -> list[tuple[np.ndarray, float]]:
    found, random = [], np.random.default_rng(0)
    for recording in batch:
        try:
            if probe_audio(recording.utterance).checksum != recording.checksum:
                raise InputError(f"{recording.utterance.audio} has changed since it was stored")
            energies = mel_energies(read_audio(recording.utterance, lambda _: None), bands)
        except InputError as error:
            raise InputError(f"the noise model is made from the store's audio: {error}") from None
        found.append(
            (drawn_windows(energies, max(1, round(rate * recording.duration)), random), contrast(energies))
        )
    return found
