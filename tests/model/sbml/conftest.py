import pytest

import epicontrol as ec


@pytest.fixture
def load(tmp_path):
    """Load an `Sbml`, or text."""

    def read(source):
        path = tmp_path / "model.xml"
        path.write_text(getattr(source, "text", source), "utf-8")
        return ec.load(path)

    return read
