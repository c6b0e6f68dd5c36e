import numpy as np

from soundalike.caches import CappedFolder
from soundalike.hmm.acoustics.states import States
from soundalike.hmm.decode.first_pass import build_tables
from soundalike.hmm.decode.graph_cache import cached_tables, remove_family
from soundalike.hmm.language.kneser_ney import train


def test_a_graph_is_built_once_and_again_if_its_copy_is_damaged_or_removed():
    language, built = train([["ab", "ba"], ["ba"]]), []

    def build():
        built.append(
            build_tables({"ab": ["ab"], "ba": ["ba"]}, language, States.without_context("ab"), "ends")
        )
        return built[-1]

    def check(builds):
        lexical, lookahead = tables = cached_tables("family", "name", build)
        np.testing.assert_equal(tables, built[0])
        assert len(built) == builds and not (lexical.target.flags.writeable or lookahead.cost.flags.writeable)

    check(1)
    check(1)
    (path,) = (CappedFolder("graphs").folder / "family").iterdir()
    path.write_bytes(path.read_bytes().replace(b"\x01\x00\x00\x00", b"\x09\x00\x00\x00"))
    check(2)
    remove_family("family")
    check(3)
