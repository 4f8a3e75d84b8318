"""Findings about the classes, their names and trained classifiers."""

from collections.abc import Sequence

from cellclassify.qc.catalogue import message
from cellclassify.qc.finding import Severity
from cellclassify.qc.phrases import count, first_and_more, measure_name, rounded

_TRAIN_AGAIN = "To be sure, train a classifier on recordings like these."
_UNUSABLE_LABELS = {
    "unmatched": ("match no cell", "Check them against source and track_id in cells.csv."),
    "ambiguous": ("match more than one input", "Add the folder to their source."),
    "conflicting": ("contradict each other", "Keep one label for each cell."),
}
_ROWS_NAMED = 5


@message(Severity.SERIOUS, "Check that the recordings were made alike.")
def classes_follow_recordings() -> str:
    """No recording holds more than one class, so the classes may come from the filming."""
    return (
        "cells.csv: no recording holds more than one class, so a difference in focus, lighting or "
        "calibration could have made the classes."
    )


@message(Severity.SERIOUS, "Give that frequency with --vibration-frequencies.")
def class_of_one_tone(label: str, frequency: float) -> tuple[str, str]:
    """All cells of a class beat at one exact frequency, which suggests vibration."""
    return (
        f"cells.csv: all cells of {label} beat at almost exactly {frequency:.3g} Hz. Living cells differ "
        "more than that, so this class may come from a vibration of the apparatus.",
        f"Try --vibration-frequencies {frequency:.3g}.",
    )


@message(Severity.WARNING, "To sort the cells by their beat too, film at least five frames in each beat.")
def classes_without_beat() -> str:
    """The cells beat too fast for the frame rate, so the classes rest on their speed and path alone."""
    return (
        "cells.csv: the film is too slow to compare the cells' beats, so the classes rest on speed and path "
        "alone. A class may mix kinds that differ in their beat, even where the confidence is high."
    )


@message(Severity.SERIOUS, "Check the classes with --features motion, or with --model free.")
def classes_from_fit(caution: str) -> str:
    """With `--features paper`, the classes may be an artefact of the direct fit."""
    return f"cells.csv: the classes may come from the fit and not from the cells. {caution}"


@message(
    Severity.WARNING,
    "Look in the column status for why they were left out, and mention the loss when you report speeds.",
)
def left_out_differ(n_left_out: int, n_classed: int, speed_ratio: float) -> str:
    """The moving tracks that got no class are faster or slower than the classified tracks."""
    return (
        f"cells.csv: {n_left_out:,} of the tracks that were left out do move, at "
        f"{rounded(speed_ratio, 2)} times the speed of the {n_classed:,} tracks that were used. So the "
        f"classes lack many of the {'fast' if speed_ratio > 1 else 'slow'} cells."
    )


@message(Severity.NOTE, "Sort cells.csv by confidence, and look at those tracks before you use their labels.")
def low_confidence(n_tracks: int, limit: float, n_classes: int) -> str:
    """Some tracks lie between classes, or far from their own class."""
    where = "between classes or far from its own class" if n_classes > 1 else "far from the other cells"
    return (
        f"cells.csv: the confidence is below {limit} for {count(n_tracks, 'track')}. Such a track lies "
        f"{where}."
    )


@message(Severity.WARNING, "Give one name for each class, slowest first.")
def names_unused(names: Sequence[str], n_classes: int, has_own_names: bool) -> str | tuple[str, str]:
    """The names given with `--names` do not suit the classes."""
    unused = f"--names: {','.join(names)} was not used, because"
    if has_own_names:
        return f"{unused} the classifier has names of its own.", "To change those names, train it again."
    return f"{unused} there {'is one class' if n_classes == 1 else f'are {n_classes} classes'}."


@message(Severity.SERIOUS, "Look at a cell of each class, and swap the names if need be.")
def names_order(slow: str, fast: str, measure: str, medians: Sequence[float]) -> str:
    """Two classes are about equally fast, so their names, which go by speed, may be swapped."""
    return (
        f"--names: the classes named {slow} and {fast} overlap so much in speed that their order may be "
        f"chance. Their medians of {measure_name(measure)} are {rounded(medians[0])} and "
        f"{rounded(medians[1])}."
    )


@message(Severity.WARNING, "Check those rows against source and track_id in cells.csv.")
def labels_unmatched(path: str, problem: str, rows: Sequence[str]) -> tuple[str, str]:
    """Some rows of the file of known labels match no cell, match several, or contradict each other."""
    cause, remedy = _UNUSABLE_LABELS[problem]
    distinct = list(dict.fromkeys(rows))
    more = f" and {len(distinct) - _ROWS_NAMED} more" if len(distinct) > _ROWS_NAMED else ""
    return f"{path}: rows that {cause} were left out: {', '.join(distinct[:_ROWS_NAMED])}{more}.", remedy


@message(Severity.SERIOUS, _TRAIN_AGAIN)
def classifier_unsuited(path: str, sources: Sequence[str], trained: float, noise: float, unit: str) -> str:
    """The tracks are much noisier than those on which the classifier was trained."""
    return (
        f"{path}: was trained with {trained:.2g} {unit} of localization noise. The noise in "
        f"{first_and_more(sources)} is {noise:.2g} {unit}, so the labels there may be wrong."
    )


@message(Severity.WARNING, _TRAIN_AGAIN)
def classifier_reduced(
    path: str,
    difference: tuple[float, float, str],
    lacks_beat: bool,
    accuracies: tuple[float | None, float | None],
) -> str:
    """The film is too slow or too noisy for some of what the classifier has learnt."""
    trained, found, unit = difference
    unit = unit if unit == "fps" else f"{unit} of localization noise"
    reduced, full = accuracies
    score = ""
    if reduced is not None and full is not None:
        score = f" On the training cells, that changes its accuracy from {full:.0%} to {reduced:.0%}."
    return (
        f"{path}: was trained with {trained:.3g} {unit}, but these tracks have {found:.3g}, so it cannot "
        f"use {'the beat' if lacks_beat else 'the shortest time scales'}.{score}"
    )


@message(Severity.SERIOUS, "Check the pixel size and the frame rate, and look at these cells.")
def classifier_extrapolates(
    path: str, label: str, n_far: int, n_labelled: int, is_beat: bool, is_faster: bool
) -> str:
    """Many cells with the same label differ greatly in speed or beat from that label's training cells."""
    return (
        f"{path}: {n_far} of the {n_labelled} tracks labelled {label} {'beat' if is_beat else 'move'} far "
        f"{'faster' if is_faster else 'slower'} than the training cells, so they may be of another kind."
    )


@message(Severity.SERIOUS, "Give each input a pixel size, with --pixel-size or a calibration file.")
def other_length_unit(source: str, unit: str, usual_unit: str) -> str:
    """A recording has another length unit than most tracks. This is listed among the run's failures."""
    return (
        f"{source}: its cells were not classified, because its lengths are in {unit} and those of most "
        f"tracks are in {usual_unit}."
    )


@message(Severity.SERIOUS, "Run each frame rate on its own.")
def other_frame_rate(source: str, fps: float, usual_fps: float) -> str:
    """A recording has another frame rate than most tracks. This is listed among the run's failures."""
    return (
        f"{source}: its cells were not classified, because it was filmed at {fps:.5g} fps and most tracks "
        f"were filmed at {usual_fps:.5g} fps."
    )
