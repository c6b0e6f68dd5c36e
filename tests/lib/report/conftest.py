import pytest
from browser import page  # noqa: F401


@pytest.fixture
def markup():
    """Text that would break out of an element, an attribute or a script if it went in unescaped."""
    return """"'></title></script><u>x</u>&amp;{{7}}"""


@pytest.fixture
def show(page, tmp_path):  # noqa: F811
    """Open HTML from a file, and check that it fits a phone and that `markup` made no element."""

    def show(html):
        path = tmp_path / "page.html"
        path.write_text(html, encoding="utf-8")
        page.set_viewport_size({"width": 360, "height": 700})
        page.goto(path.as_uri())
        assert page.evaluate("document.documentElement.scrollWidth") == 360
        assert page.locator("u").count() == 0
        page.set_viewport_size({"width": 1280, "height": 800})
        return page

    return show


@pytest.fixture
def rows(page):  # noqa: F811
    """The text of each cell of the table rows that a selector finds."""
    texts = "rows => rows.map(row => [...row.cells].map(cell => cell.textContent.trim()))"
    return lambda selector: page.locator(selector).evaluate_all(texts)
