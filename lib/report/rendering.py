"""Fills the page templates in ``data/``. Every value is escaped on its way in."""

from functools import cache
from pathlib import Path
from typing import TYPE_CHECKING

from soundalike.report import wording

if TYPE_CHECKING:
    import jinja2


def render(template: str, **values: object) -> str:
    page = _environment().get_template(template).render(values)
    # An id made from an undecodable file name holds lone surrogates, which could not be written out.
    return page.encode(errors="replace").decode()


@cache
def _environment() -> "jinja2.Environment":
    import jinja2

    environment = jinja2.Environment(
        loader=jinja2.FileSystemLoader(Path(__file__).with_name("data")),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters.update(
        counted=wording.counted,
        duration=wording.duration,
        gender_name=wording.gender_name,
        p_value=wording.p_value,
        percent=wording.percent,
        points=wording.points,
        thousands="{:,.0f}".format,
        value_text=wording.value_text,
    )
    return environment
