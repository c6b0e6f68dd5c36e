import pytest


@pytest.fixture
def lay_out(tmp_path):
    """Write ``{path: text}`` under a fresh folder, with empty files for the further paths."""

    def write(files, *empty):
        for name, content in {**dict.fromkeys(empty, ""), **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_bytes(content if isinstance(content, bytes) else content.encode())
        return tmp_path

    return write
