"""The bundled CMU Pronouncing Dictionary, as text."""

import re
from functools import cache


@cache
def cmu_entries() -> dict[str, str]:
    """Each word's pronunciations without stress, with tabs between them."""
    import lzma
    from importlib.resources import files

    data = lzma.decompress((files("soundalike.text") / "data" / "cmudict.dict.xz").read_bytes())
    text = data.translate(None, b"()0123456789").decode()
    entries: dict[str, str] = {}
    found = re.findall(r"^([a-z']+) ([A-Z ]*[A-Z])", text, re.MULTILINE)
    for spelling, phones in sorted(found, key=lambda entry: entry[0][0] == "'"):  # "cause" before "'cause"
        word = spelling.strip("'")
        if word not in entries:
            entries[word] = phones
        elif phones not in entries[word].split("\t"):
            entries[word] += "\t" + phones
    return entries
