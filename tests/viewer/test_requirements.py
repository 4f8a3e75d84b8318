"""The viewer starts with just those releases of napari that the package admits."""

import tomllib
from contextlib import nullcontext
from pathlib import Path

import pytest
from packaging.requirements import Requirement

from cellclassify import InputError
from napari_plugin import launch


@pytest.mark.parametrize("release", ["0.8.9", "0.9.0", "0.9.14", "0.10.0", "0.11.2", "1.0.0"])
def test_napari_is_checked_against_both_bounds(monkeypatch, release):
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text(encoding="utf-8"))
    admitted = Requirement(project["project"]["optional-dependencies"]["napari"][0]).specifier
    monkeypatch.setattr(launch, "version", lambda _: release)
    with nullcontext() if release in admitted else pytest.raises(InputError, match=release):
        launch.check_napari()
