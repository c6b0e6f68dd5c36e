"""The lower-case letters of each language that Parakeet knows, with those of its everyday loan words."""

_LATIN = "abcdefghijklmnopqrstuvwxyz"
_CYRILLIC = "абвгдежзийклмнопрстуфхцчшщьюя"

ALPHABETS = {
    "bg": _CYRILLIC + "ъѝ",
    "cs": _LATIN + "áčďéěíňóřšťúůýž",
    "da": _LATIN + "æøåé",
    "de": _LATIN + "äöüßé",
    "el": "αβγδεζηθικλμνξοπρσςτυφχψωάέήίόύώϊϋΐΰ",
    "en": _LATIN + "é",
    "es": _LATIN + "áéíñóúü",
    "et": _LATIN + "äõöüšž",
    "fi": _LATIN + "åäöšž",
    "fr": _LATIN + "àâæçéèêëîïôœùûüÿ",
    "hr": _LATIN + "čćđšž",
    "hu": _LATIN + "áéíóöőúüű",
    "it": _LATIN + "àèéìíîòóùú",
    "lt": _LATIN + "ąčęėįšųūž",
    "lv": _LATIN + "āčēģīķļņšūž",
    "mt": _LATIN + "àèìòùċġħż",
    "nl": _LATIN + "áéèëíïóöúü",
    "pl": _LATIN + "ąćęłńóśźż",
    "pt": _LATIN + "áàâãçéêíóôõúü",
    "ro": _LATIN + "ăâîșțşţ",
    "ru": _CYRILLIC + "ёъыэ",
    "sk": _LATIN + "áäčďéíĺľňóôŕšťúýž",
    "sl": _LATIN + "čćđšž",
    "sv": _LATIN + "åäöé",
    "uk": _CYRILLIC + "ґєії",
}
