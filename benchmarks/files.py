"""Word errors on compressed and on long files, and the memory that long ones take."""

from dataclasses import replace
from pathlib import Path

import av
import numpy as np
import soundfile
import soxr
from harness import IN_PROCESS, Bench, main, soundalike, write_table

from soundalike.audio.read import RATE, read_audio
from soundalike.corpus.utterance import Utterance

CODECS = {"mp3": "libmp3lame", "m4a": "aac"}


def _encoded(utterance: Utterance, path: Path) -> Utterance:
    """As 44.1 kHz stereo at 128 kbit/s."""
    samples = soxr.resample(read_audio(utterance, print), RATE, 44_100)
    with av.open(str(path), "w") as container:
        stream = container.add_stream(CODECS[path.suffix[1:]], 44_100, layout="stereo", bit_rate=128_000)
        frame = av.AudioFrame.from_ndarray(np.stack([samples] * 2), "fltp", "stereo")
        frame.sample_rate = 44_100
        container.mux([*stream.encode(frame), *stream.encode(None)])
    return replace(utterance, audio=str(path))


def _joined(bench: Bench) -> np.ndarray:
    return np.concatenate([read_audio(utterance, print) for utterance in bench.utterances("an4-dev")])


def formats(bench: Bench) -> None:
    (folder := bench.work / "formats").mkdir(exist_ok=True)
    utterances, tables = bench.utterances("an4-dev"), {"clean": bench.table("an4-dev")}
    for suffix in CODECS:
        tables[suffix] = write_table(
            folder / f"{suffix}.tsv", [_encoded(u, folder / f"{u.id}.{suffix}") for u in utterances]
        )
    soundfile.write(folder / "joined.flac", _joined(bench), RATE)
    text = " ".join(utterance.text or "" for utterance in utterances)
    tables["joined"] = write_table(folder / "joined.tsv", [Utterance("joined", "joined.flac", text)])
    for front_end in ("wav2vec2", "mfcc"):
        rates = {
            name: bench.evaluate(bench.store("an4", front_end), table, *IN_PROCESS).result["wer"]
            for name, table in tables.items()
        }
        print(f"an4-dev, {front_end}:", ", ".join(f"{name} {rate:.1%}" for name, rate in rates.items()))


def memory(bench: Bench) -> None:
    """Of the whole process, for an4-dev joined and repeated."""
    for minutes in (18, 180):
        path = bench.work / f"{minutes}-minutes.flac"
        soundfile.write(path, np.resize(_joined(bench), minutes * 60 * RATE), RATE)
        run = soundalike(
            "transcribe",
            path,
            "--store",
            bench.store("an4", "mfcc"),
            "--format",
            "jsonl",
            *IN_PROCESS,
            cold=True,
        )
        print(f"{minutes} minutes, mfcc: {len(run.result['words'])} words, {run.memory_gb:.2f} GB")


if __name__ == "__main__":
    main(formats, memory)
