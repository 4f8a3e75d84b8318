"""A results folder is locked even on a drive that has no locks."""

import errno
import os

import pytest

from cellclassify import InputError
from cellclassify.results.output import open_output


@pytest.mark.filterwarnings("ignore:flock not supported")  # filelock answers ENOSYS by itself.
@pytest.mark.parametrize("cause", ["ENOLCK", "ENOSYS", "EOPNOTSUPP", "EINVAL"])
def test_a_drive_without_locks(tmp_path, monkeypatch, cause):
    def refuse(*_):
        raise OSError(getattr(errno, cause), os.strerror(getattr(errno, cause)))

    monkeypatch.setattr(pytest.importorskip("fcntl"), "flock", refuse)
    for _ in range(2):
        with open_output(tmp_path) as output:
            with pytest.raises(InputError, match="another cellclassify run"), open_output(tmp_path):
                pass
            assert output.draft.is_dir()
