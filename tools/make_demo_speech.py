"""Make the demo's synthetic speech with eSpeak NG: python tools/make_demo_speech.py [FOLDER]"""

import argparse
import csv
import io
import subprocess
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import soundfile
import soxr

SEED = 2003
SAMPLE_RATE = 16_000
OPUS_COMPRESSION = 0.95  # about 19 kbit/s
NOISE_LEVEL = 0.001  # -60 dB of full scale: digital silence would give frames with no variance

DIGITS = ("zero", "one", "two", "three", "four", "five", "six", "seven", "eight", "nine")
# Each # is a digit.
PHRASES = (
    "enter # #",
    "enter # # # #",
    "call # #",
    "call # # # # #",
    "cancel # # #",
    "channel # #",
    "turn left",
    "turn right",
    "go back",
    "go forward #",
    "volume up",
    "volume down",
    "start music",
    "stop music",
    "go left # turn right #",
    "stop go back # #",
    "start channel # volume up",
    "cancel call go forward",
    "turn down music",
)


@dataclass(frozen=True)
class Voice:
    speaker: str
    gender: str
    variant: str  # one of eSpeak NG's voice variants
    pitch: int  # 0 to 99
    speed: int  # words a minute


TRAIN_VOICES = (
    Voice("ada", "f", "f1", 55, 160),
    Voice("bea", "f", "f2", 45, 175),
    Voice("cleo", "f", "f3", 50, 150),
    Voice("dora", "f", "f5", 55, 170),
    Voice("elsa", "f", "Annie", 60, 165),
    Voice("fay", "f", "linda", 45, 155),
    Voice("gus", "m", "m1", 45, 165),
    Voice("hal", "m", "m2", 55, 150),
    Voice("ivo", "m", "m3", 40, 175),
    Voice("jon", "m", "m4", 50, 160),
    Voice("kit", "m", "m7", 60, 170),
    Voice("leo", "m", "m8", 45, 155),
)
TEST_VOICES = (
    Voice("mia", "f", "f4", 52, 162),
    Voice("ned", "m", "m5", 48, 168),
    Voice("otto", "m", "m6", 54, 158),
)


def make_texts(count: int, rng: np.random.Generator) -> list[str]:
    """Deal phrases and digits from shuffled packs, so that every word is about as common as its peers."""
    phrases = deal(PHRASES, count, rng)
    digits = iter(deal(DIGITS, sum(phrase.count("#") for phrase in phrases), rng))
    return [" ".join(next(digits) if word == "#" else word for word in phrase.split()) for phrase in phrases]


def deal(pack: tuple[str, ...], count: int, rng: np.random.Generator) -> list[str]:
    rounds = count // len(pack) + 1
    return [pack[card] for _ in range(rounds) for card in rng.permutation(len(pack))][:count]


def speak(text: str, voice: Voice, rng: np.random.Generator) -> np.ndarray:
    """One take, with its own pitch, speed, level and silences."""
    pitch, speed = voice.pitch + rng.integers(-6, 7), voice.speed + rng.integers(-12, 13)
    options = ["-v", f"en-us+{voice.variant}", "-p", str(pitch), "-s", str(speed), "-a", "60", "-z"]
    wave = subprocess.run(["espeak-ng", *options, "--stdout", text], check=True, capture_output=True).stdout
    samples, rate = soundfile.read(io.BytesIO(wave))
    samples = soxr.resample(np.trim_zeros(samples), rate, SAMPLE_RATE)
    samples *= rng.uniform(0.4, 0.7) / np.abs(samples).max()
    before, after = (rng.uniform(0.15, 0.3, size=2) * SAMPLE_RATE).astype(int)
    samples = np.pad(samples, (before, after))
    return samples + rng.normal(scale=NOISE_LEVEL, size=len(samples))


def write_corpus(table: Path, voices: tuple[Voice, ...], takes: int, rng: np.random.Generator) -> None:
    texts = iter(make_texts(len(voices) * takes, rng))
    with table.open("w", encoding="utf-8", newline="") as file:
        rows = csv.writer(file, delimiter="\t", lineterminator="\n")
        rows.writerow(["id", "audio", "text", "speaker", "gender"])
        for voice in voices:
            for take in range(1, takes + 1):
                name, text = f"{voice.speaker}-{take:02}", next(texts)
                audio = table.with_name(f"{name}.opus")
                samples = speak(text, voice, rng)
                soundfile.write(
                    audio, samples, SAMPLE_RATE, "OPUS", format="OGG", compression_level=OPUS_COMPRESSION
                )
                rows.writerow([name, audio.name, text, voice.speaker, voice.gender])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("folder", nargs="?", type=Path, default=Path(__file__).parents[1] / "jobs/data/demo")
    folder = parser.parse_args().folder
    folder.mkdir(parents=True, exist_ok=True)
    rng = np.random.default_rng(SEED)
    write_corpus(folder / "train.tsv", TRAIN_VOICES, 17, rng)
    write_corpus(folder / "test.tsv", TEST_VOICES, 10, rng)


if __name__ == "__main__":
    main()
