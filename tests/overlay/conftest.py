import pytest

from tests.overlay.scene import film


@pytest.fixture
def filmed(tmp_path_factory):
    return film(tmp_path_factory.getbasetemp())
