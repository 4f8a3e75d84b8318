"""From each cell's parameters to classes: by clustering, by a trained classifier or by thresholds on B."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from cellclassify.classes.summary import ClassSummary

if TYPE_CHECKING:
    from cellclassify.classes.classifier import Classifier
    from cellclassify.classes.classify import Classification, check_class_settings, classify_cells
    from cellclassify.classes.training import train_classifier

__all__ = [
    "ClassSummary",
    "Classification",
    "Classifier",
    "check_class_settings",
    "classify_cells",
    "train_classifier",
]

# Imported on first use, because reading run.json must not wait for pandas and scipy.
_MODULES = {
    "Classification": "classify",
    "Classifier": "classifier",
    "check_class_settings": "classify",
    "classify_cells": "classify",
    "train_classifier": "training",
}


def __getattr__(name: str) -> Any:
    if name not in _MODULES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_MODULES[name]}"), name)
