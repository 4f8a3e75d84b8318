import pytest

from cellclassify.io.tables import read_table
from cellclassify.settings.groups import TableSettings


@pytest.fixture
def read(tmp_path):
    """Save text or bytes as a file, and read its one recording."""

    def save_and_read(content, name="tracks.csv", **settings):
        (tmp_path / name).write_bytes(content.encode() if isinstance(content, str) else content)
        (recording,) = read_table(tmp_path / name, TableSettings(**settings))
        return recording

    return save_and_read
