import subprocess
import sys

import pytest

from soundalike.errors import InputError
from soundalike.languages.codes import language_code, language_name

KNOWN = ("en", "cs", "sv", "sw", "de", "ja", "no")


@pytest.mark.parametrize(
    ("code", "names"),
    [
        ("sv", ["sv", "SV", "swedish", " Svenska ", "swe"]),
        ("de", ["German", "deu", "ger", "Deutsch", "de_DE.UTF-8", "de_DE@euro"]),
        ("pt", ["pt_BR", "Brazilian Portuguese"]),
        ("en", ["en-GB", "eng"]),
        ("no", ["nb", "no", "nob", "nb-NO", "Norwegian", "Bokmål"]),
        ("nn", ["nn", "Nynorsk"]),
        ("zh", ["zh-Hant", "Mandarin", "cmn", "中文"]),
        ("yue", ["yue", "zh-yue", "Cantonese"]),
        ("he", ["iw", "iw_IL", "Hebrew"]),
        ("jw", ["jv", "jw", "Javanese"]),
        ("tl", ["fil", "tl", "tgl", "Tagalog", "Filipino"]),
        ("sw", ["swh", "Kiswahili"]),
        ("cs", ["čeština", "cze"]),
        ("haw", ["haw", "Hawaiian"]),
        ("th", ["Thai"]),
    ],
)
def test_names_and_standard_codes_give_the_models_code(code, names):
    assert [language_code(name) for name in names] == [code] * len(names)
    assert language_code(language_name(code)) == code


def test_a_code_has_its_english_name():
    names = [language_name(code) for code in ("cs", "jw", "tl", "no", "xx")]
    assert names == ["Czech", "Javanese", "Tagalog", "Norwegian", "xx"]


@pytest.mark.parametrize(
    ("name", "known", "message"),
    [
        ("swedsh", None, "unknown language 'swedsh'; did you mean Swedish (sv)?"),
        ("germn", KNOWN, "unknown language 'germn'; did you mean German (de)?"),
        ("cz", KNOWN, "unknown language 'cz'; did you mean Czech (cs)?"),
        ("jp", KNOWN, "unknown language 'jp'; did you mean Japanese (ja)?"),
        ("se", KNOWN, "the model does not know Northern Sami (se); did you mean Swedish (sv)?"),
        ("zulu", KNOWN, "the model does not know Zulu (zu). The model's languages: Czech (cs), "),
        ("xx", KNOWN, "unknown language 'xx'. The model's languages: Czech (cs), "),
        ("", None, "unknown language ''. Give a name"),
        ("und", None, "unknown language 'und'"),
        ("no such thing", None, "unknown language 'no such thing'. Give a name"),
    ],
)
def test_a_mistake_is_named_with_a_hint_only_if_one_is_near(name, known, message):
    with pytest.raises(InputError) as error:
        language_code(name, known)
    assert str(error.value).startswith(message)


def test_a_two_letter_code_imports_no_tables():
    program = (
        "import sys; from soundalike.languages.codes import language_code;"
        "print(language_code('nb', ['no']), 'langcodes' in sys.modules)"
    )
    assert subprocess.check_output([sys.executable, "-c", program], text=True).split() == ["no", "False"]
