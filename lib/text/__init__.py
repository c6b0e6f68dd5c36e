"""Users' text: normalisation, orthography, numerals, lexicons and written forms."""
