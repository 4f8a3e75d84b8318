import json

import numpy as np
import pandas as pd
import pytest

from cellclassify.clustering import Classifier, classify_cells, train_classifier
from cellclassify.errors import InputError
from cellclassify.settings import Settings


def keyed(analysis):
    return analysis.cells[["source", "track_id"]].join(analysis.features)


def train(analysis):
    labels = analysis.cells[["source", "track_id"]].assign(label=analysis.cells["truth"])
    return train_classifier(analysis.cells, keyed(analysis), analysis.summary, labels)


@pytest.fixture
def saved(draw, as_analysis, tmp_path):
    path = tmp_path / "mes cellules é.json"
    train(as_analysis(draw(fast=20, slow=20))).save(path)
    return path


def test_it_is_saved_whole_with_the_slowest_class_first(draw, as_analysis, saved):
    classifier = Classifier.load(saved)
    assert classifier == train(as_analysis(draw(fast=20, slow=20)))
    assert [(kind.label, kind.n_cells) for kind in classifier.classes] == [("slow", 20), ("fast", 20)]
    assert "cross-validated by recording (40 recordings): 100.0%" in classifier.describe()


def test_a_single_new_cell_keeps_the_trained_number(draw, as_analysis, saved):
    cells = classify_cells(as_analysis(draw(1, fast=1), fps=501.0), Settings(classifier=saved)).cells
    assert cells.loc[0, ["status", "cluster", "label"]].tolist() == ["ok", 1, "fast"]
    assert cells.loc[0, "confidence"] > 0.99


def test_only_cells_of_another_kind_are_unlike_any_class(draw, as_analysis, saved):
    found = classify_cells(as_analysis(draw(2, slow=50, fast=50, fastest=5)), Settings(classifier=saved))
    assert list(found.cells["label"]) == ["slow"] * 50 + ["fast"] * 50 + [""] * 5
    assert set(found.cells["status"][100:]) == {"unlike any class"}
    assert found.summary.outcome.n_without_class == 5


def test_names_do_not_replace_trained_ones(draw, as_analysis, saved):
    found = classify_cells(as_analysis(draw(slow=1)), Settings(classifier=saved, names=("fast", "slow")))
    assert found.cells.loc[0, "label"] == "slow"
    assert found.warnings[0].code == "names_unused"


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"fps": 250.0}, "frame rate 500"),
        ({"length_unit": "px"}, "length unit"),
        ({"smoothing": 2}, "smoothing 1"),
    ],
)
def test_another_kind_of_analysis_is_refused(draw, as_analysis, saved, change, message):
    with pytest.raises(InputError, match=message):
        classify_cells(as_analysis(draw(slow=1), **change), Settings(classifier=saved))


def test_other_parameters_are_refused(draw, as_analysis, saved):
    with pytest.raises(InputError, match=r"\(here B\)"):
        classify_cells(as_analysis(draw(slow=1)[["B"]]), Settings(classifier=saved))


def test_accuracy_is_unknown_when_a_class_has_one_recording(draw, as_analysis):
    sources = ["a"] * 10 + ["b"] * 5 + ["c"] * 5
    classifier = train(as_analysis(draw(slow=10, fast=10), source=sources, track_id=range(20)))
    assert classifier.accuracy is None
    assert "accuracy is unknown" in classifier.describe()


def test_what_only_tells_recordings_apart_earns_no_accuracy(draw, as_analysis):
    values = draw(slow=40).set_axis(np.repeat(list("xyyx"), 10))
    values["a"] *= np.repeat([1, 10, 1, 10], 10)
    values["B"] *= np.repeat([1, 1, 20, 20], 10)
    assert train(as_analysis(values, source=np.repeat(list("abcd"), 10), track_id=range(40))).accuracy < 0.3


def test_training_on_a_run_s_own_classes_says_what_its_accuracy_means(draw, as_analysis):
    analysis = as_analysis(draw(slow=12, fast=12))
    cells = classify_cells(analysis, Settings(names=("s", "f"))).cells
    classifier = train_classifier(cells, keyed(analysis), analysis.summary, None)
    assert [kind.label for kind in classifier.classes] == ["s", "f"]
    assert "own classes, which may be wrong" in classifier.describe()


def test_too_little_to_train_on_is_explained(draw, as_analysis):
    analysis = as_analysis(draw(slow=5, fast=2), label="")
    with pytest.raises(InputError, match="fast has 2"):
        train(analysis)
    with pytest.raises(InputError, match="no classes to train on"):
        train_classifier(analysis.cells, keyed(analysis), analysis.summary, None)
    strangers = pd.DataFrame({"source": ["other.csv"], "label": ["x"]})
    with pytest.raises(InputError, match=r"match no cell.*other\.csv"):
        train_classifier(analysis.cells, keyed(analysis), analysis.summary, strangers)


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        (lambda content: content.update(format_version=4), "Upgrade"),
        (lambda content: content.pop("format"), "not a classifier"),
        (lambda content: content.update(classes=[]), "damaged"),
        (lambda content: content.update(fps=0), "damaged"),
        (lambda content: content["classes"][0].update(label="fast"), "same label"),
        (lambda content: content["classes"][0]["cloud"]["centre"].pop(), "5 parameters"),
        (lambda content: content["classes"][0]["cloud"]["shape"][0].pop(), "damaged"),
        (lambda content: content["classes"][0]["cloud"].update(shape=[[0] * 5] * 5), "covariance"),
    ],
)
def test_a_damaged_or_newer_file_is_refused(saved, damage, message):
    content = json.loads(saved.read_text(encoding="utf-8"))
    damage(content)
    saved.write_text(json.dumps(content), encoding="utf-8")
    with pytest.raises(InputError, match=message):
        Classifier.load(saved)


@pytest.mark.parametrize(
    "content", [b"", b"[]", b'{"format": "cell', b"\x80\x04K\x01.", b'{"a":' * 5000], ids=len
)
def test_other_files_are_refused(tmp_path, content):
    (tmp_path / "c.json").write_bytes(content)
    with pytest.raises(InputError, match=r"c\.json: is damaged"):
        Classifier.load(tmp_path / "c.json")
