"""Word and phone error of the G2P model on a held-out tenth of CMUdict: python benchmarks/g2p.py"""

import time
import zlib

import jiwer

from soundalike.hmm.language.g2p import G2P
from soundalike.text.lexicon import Lexicon, Pronunciation, cmudict


def phone_errors(reference: Pronunciation, guess: Pronunciation) -> int:
    edits = jiwer.process_words(" ".join(reference), " ".join(guess))
    return edits.substitutions + edits.deletions + edits.insertions


def main() -> None:
    entries = dict(cmudict().pronunciations)
    held_out = {word: entries.pop(word) for word in list(entries) if zlib.crc32(word.encode()) % 10 == 0}
    G2P.train(Lexicon({"at": (("AE", "T"),)})).guess("at")  # compiles the kernels

    started = time.process_time()
    g2p = G2P.train(Lexicon(entries))
    trained = time.process_time()
    guesses = [g2p.guess(word) for word in held_out]
    guessed = time.process_time()

    # A word with several pronunciations is scored against the nearest.
    scores = [
        min((phone_errors(way, guess), len(way)) for way in ways)
        for ways, guess in zip(held_out.values(), guesses, strict=True)
    ]
    print(f"trained on {len(entries):,} words in {trained - started:.1f} CPU seconds")
    print(f"guessed {len(held_out):,} words at {len(held_out) / (guessed - trained):,.0f} a CPU second")
    print(f"word error {sum(errors > 0 for errors, _ in scores) / len(scores):.1%}")
    print(f"phone error {sum(errors for errors, _ in scores) / sum(length for _, length in scores):.1%}")


if __name__ == "__main__":
    main()
