"""Training a classifier on the classes that the user has set by hand.

The training itself is the public `train`, which measures its accuracy by leaving out whole recordings. In a
viewer, the examples often come from one video. The accuracy is then cross-validated by cell instead, and the
text says that new videos may do worse.
"""

import tempfile
from pathlib import Path

import numpy as np
import pandas as pd

import cellclassify
from cellclassify.clustering import Classifier, train_classifier
from cellclassify.clustering.training import MIN_EXAMPLES
from cellclassify.errors import InputError
from cellclassify.results.csv_writer import write_frame
from cellclassify.results.edits import labels_by_hand
from cellclassify.viewer.review import Review

FOLDS = 5
_KEY = ["source", "track_id"]


def teach(review: Review, from_all: bool) -> tuple[Classifier, str]:
    """Train a classifier and describe its accuracy.

    It learns from the classes that were set by hand or, with `from_all`, from every classified cell.
    """
    known = review.cells if from_all else review.cells[review.is_by_hand]
    labels = known.loc[known["label"] != "", [*_KEY, "label"]]
    if labels["label"].nunique() < 2:
        raise InputError(
            f"There is nothing to tell apart yet. Select at least {MIN_EXAMPLES} cells of one kind, type its "
            "name and press “Set class”. Then do the same for another kind."
        )
    with tempfile.TemporaryDirectory() as scratch:
        write_frame(file := Path(scratch) / "labels.csv", labels)
        classifier = cellclassify.train(review.shown, file)

    lines = [classifier.describe()]
    if classifier.accuracy is None:
        lines = [_describe_by_cell(review, labels), *(f"Warning: {text}" for text in classifier.warnings)]
    if len(labels) > len(labels_by_hand(review.edits)):
        lines.append(
            "For the cells not set by hand, that is agreement with their present classes, right or not."
        )
    return classifier, "\n".join(lines)


def _describe_by_cell(review: Review, labels: pd.DataFrame) -> str:
    """Describe the accuracy when folds of cells are left out, for lack of enough recordings."""
    summary = review.shown.record.analysis
    assert summary is not None
    cells = review.shown.cells.drop(columns="label").merge(labels, on=_KEY).sort_values(["label", *_KEY])
    features = cells[_KEY].merge(review.shown.features, how="left", on=_KEY)
    # All tracks of one cell share a fold, or the classifier would be tested on a cell that it knows.
    own_number = pd.Series(-1 - np.arange(len(cells)), cells.index)
    whole = cells["cell_id"].fillna(own_number) if "cell_id" in cells else own_number
    folds = cells.groupby([cells["source"], whole], sort=False).ngroup().to_numpy() % FOLDS
    keys = {"source": folds.astype(str), "track_id": np.arange(len(cells))}
    trial = train_classifier(cells.assign(**keys), features.assign(**keys), summary, None)
    if trial.accuracy is None:
        return "The accuracy is unknown: a class has too few different cells to leave any out."
    return "\n".join(
        [
            f"Accuracy, cross-validated by cell: {trial.accuracy:.0%}.",
            *(f"  {kind.label}: {kind.n_correct} of {kind.n_cells} right" for kind in trial.classes),
            "Cells of one video are alike, so new videos may do worse. To measure that, set cells of each "
            "class in two videos or more.",
        ]
    )
