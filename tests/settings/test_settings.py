import dataclasses
from pathlib import Path

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from cellclassify import InputError, Settings
from cellclassify.calibration import Calibration, calibration_beside, override_with_flags
from cellclassify.settings.declare import describe_settings


def test_saved_settings_load_unchanged(tmp_path):
    settings = Settings(fps=14.2, polarity="dark", names=("träge", 'say "fast"'), region=(1, 2, 30, 40))
    settings.save(tmp_path / "settings.toml")
    assert Settings.load(tmp_path / "settings.toml") == settings


@pytest.mark.parametrize("encoding", ["utf-8", "utf-8-sig", "utf-16"])
def test_a_config_file_as_editors_save_it(tmp_path, encoding):
    path = tmp_path / "settings.toml"
    path.write_text('# µm\r\nPixel-Size = 0.14\r\nfps = 500\r\nclassifier = "c.json"\r\n', encoding=encoding)
    assert Settings.load(path) == Settings(pixel_size=0.14, fps=500, classifier=str(tmp_path / "c.json"))


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        ("pixelsize = 1", "Did you mean 'pixel_size'"),
        ("fps = -1", "--fps cannot be -1"),
        ("fps = nan", "--fps cannot be nan"),
        ("fps = inf", "--fps cannot be inf"),
        ("fps = 0,5", "not valid TOML"),
        ("fps = 1\nFPS = 2", "twice"),
        ("format_version = 2", "Upgrade"),
        ('format_version = "1"', "without quotes"),
        ('model = "wobbly"', "--model cannot be"),
        ("a = " + "[" * 100_000, "not valid TOML"),
        ("#" * 1_000_001, "over 1 MB"),
    ],
    ids=range(11),
)
def test_a_bad_config_file_is_explained(tmp_path, text, cause):
    (tmp_path / "bad.toml").write_text(text)
    with pytest.raises(InputError, match=rf"bad\.toml.*{cause}"):
        Settings.load(tmp_path / "bad.toml")


@given(
    name=st.sampled_from([field.name for field in dataclasses.fields(Settings)]),
    value=st.recursive(st.booleans() | st.integers() | st.floats() | st.text(), st.lists, max_leaves=5),
)
def test_any_value_is_taken_or_refused_in_our_own_words(name, value):
    try:
        settings = Settings(**{name: value})
    except InputError as error:
        assert name.replace("_", "-") in str(error)
    else:
        assert dataclasses.replace(settings) == settings


def test_scripts_may_pass_numpy_numbers_and_paths():
    assert Settings(fps=np.float32(50), labels=Path("a.csv")) == Settings(fps=50.0, labels="a.csv")


def test_no_two_stages_declare_the_same_setting():
    names = [name for group in Settings.__mro__ for name in vars(group).get("__annotations__", {})]
    assert sorted(names) == sorted(setting.name for setting in describe_settings(Settings))


def test_flags_win_over_an_inputs_file_and_that_over_its_folders(tmp_path):
    assert calibration_beside(tmp_path / "a.tif") == Calibration()
    (tmp_path / "calibration.toml").write_text("fps = 100\npixel_size = 0.5")
    (tmp_path / "a.tif.toml").write_text("fps = 200")
    beside = calibration_beside(tmp_path / "a.tif")
    assert beside == Calibration(200, "a.tif.toml", 0.5, "calibration.toml")
    assert override_with_flags(beside, Settings(fps=300)) == Calibration(
        300, "--fps", 0.5, "calibration.toml"
    )
