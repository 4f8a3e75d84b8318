"""Sorting cells into classes by their motion: by clustering, by a trained classifier, or by thresholds.

Start reading at `classify.py`. Clustering continues in `assignment.py`, and classifiers in `training.py` and
`labelling.py`. "The paper" is Klimek et al., Biophys. J. 2024, whose features can be chosen in place of ours.
"""

from typing import TYPE_CHECKING

from cellclassify.clustering.summary import ClassSummary
from cellclassify.lazy import import_on_use

if TYPE_CHECKING:
    from cellclassify.clustering.classifier import Classifier
    from cellclassify.clustering.classify import (
        Classification,
        check_class_settings,
        classify_cells,
        plan_analysis,
    )
    from cellclassify.clustering.training import train_classifier

__all__ = [
    "ClassSummary",
    "Classification",
    "Classifier",
    "check_class_settings",
    "classify_cells",
    "plan_analysis",
    "train_classifier",
]

__getattr__ = import_on_use(
    __name__,
    {
        "classifier": ["Classifier"],
        "classify": ["Classification", "check_class_settings", "classify_cells", "plan_analysis"],
        "training": ["train_classifier"],
    },
)
