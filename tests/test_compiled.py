"""No fault in the cache of compiled code stops a run or changes its answer."""

import importlib.util
import shutil
import sys

import numba
import pytest

from cellclassify import compiled


@pytest.fixture
def load(tmp_path, monkeypatch):
    """Import a compiled function afresh, as a new process would."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path / "cache"))
    path = tmp_path / "doubling.py"
    path.write_text(
        "from cellclassify.compiled import compiled\n@compiled\ndef double(x):\n    return 2 * x\n"
    )

    def import_function():
        spec = importlib.util.spec_from_file_location("doubling", path)
        monkeypatch.setitem(sys.modules, "doubling", module := importlib.util.module_from_spec(spec))
        spec.loader.exec_module(module)
        return module.double

    return import_function


def answer_and_hits(function, value=21):
    return function(value), len(function.stats.cache_hits)


@pytest.mark.parametrize("last_tried", [(99, 0), (0, 0)])
def test_damaged_code_is_compiled_again_and_saved_again(load, tmp_path, monkeypatch, last_tried):
    monkeypatch.setattr(compiled, "_LAST_TRIED", last_tried)
    assert [answer_and_hits(load()) for _ in range(2)] == [(42, 0), (42, 1)]
    for file in tmp_path.rglob("*.nb?"):
        file.write_bytes(file.read_bytes()[:100])
    first, _, third = (answer_and_hits(load()) for _ in range(3))
    assert (first, third) == ((42, 0), (42, 1))


def test_code_for_other_arguments_or_another_processor_is_never_loaded(load, tmp_path, monkeypatch):
    function = load()
    assert (function(1), function(0.25)) == (2, 0.5)
    one, other = tmp_path.rglob("*.nbc")
    contents = one.read_bytes(), other.read_bytes()
    other.write_bytes(contents[0])
    one.write_bytes(contents[1])
    assert answer_and_hits(load(), 0.25) == (0.5, 0)
    monkeypatch.setattr(type(function.targetctx.codegen()), "magic_tuple", lambda _: ("another processor",))
    assert answer_and_hits(load(), 0.25) == (0.5, 0)
    assert len(list(tmp_path.rglob("*.nbc"))) == 3


def test_changed_source_is_compiled_again(load, tmp_path):
    assert load()(1) == 2
    source = tmp_path / "doubling.py"
    source.write_text(source.read_text().replace("2 * x", "30 * x"))
    assert load()(1) == 30


def test_code_that_cannot_be_saved_is_used(load, tmp_path, caplog):
    function = load()
    shutil.rmtree(tmp_path / "cache")
    (tmp_path / "cache").touch()
    assert function(21) == 42
    assert "NUMBA_CACHE_DIR" in caplog.text


def test_a_renamed_internal_leaves_the_ordinary_cache(load, tmp_path, monkeypatch):
    with monkeypatch.context() as renamed:
        renamed.delattr("numba.core.serialize.dumps")
        function = load()
    assert function(21) == 42
    assert list(tmp_path.rglob("*.nbi"))
