"""The names by which a file in a folder counts as audio. Decoding goes by content, unless the file has no header."""

# What telephone exchanges write: FFmpeg's name for the format, and the sample rate.
HEADERLESS = {
    **dict.fromkeys((".ulaw", ".mulaw", ".ul", ".pcmu"), ("mulaw", 8000)),
    **dict.fromkeys((".alaw", ".al", ".pcma"), ("alaw", 8000)),
    ".gsm": ("gsm", 8000),
    ".g722": ("g722", 16000),
    ".g729": ("g729", 8000),
    ".sln": ("s16le", 8000),
    ".sln16": ("s16le", 16000),
}
_FILMS = ".mka .mp4 .m4v .mov .mkv .webm .avi .wmv .mpg .mpeg .flv .m2ts .mts .vob .ogv"
_SOUNDS = """.wav .wave .w64 .rf64 .bwf .flac .aif .aiff .aifc .au .caf .sph .nist .wv1 .wv2 .wv .ape .mp3 .mp2 .mpga .ogg
    .oga .opus .spx .weba .m4a .m4b .m4r .aac .wma .asf .amr .awb .ac3 .eac3 .3gp .3ga .3gpp .3g2"""
WITH_TRACKS = frozenset(_FILMS.split())
AUDIO_SUFFIXES = WITH_TRACKS.union(_SOUNDS.split(), HEADERLESS)
