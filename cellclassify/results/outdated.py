"""Whether the files that a results folder was made from have changed since.

A run on the videos or tables follows every change to them, because the cache is keyed by their content. Work
that starts from a results folder cannot, since its tracks are finished. It has to say so instead. A file that
is merely gone is no reason to warn, as recordings are often archived once they have been tracked.
"""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from cellclassify.calibration import Calibration, calibration_files, override_calibration
from cellclassify.errors import InputError
from cellclassify.io.fingerprint import fingerprint_files, fingerprint_table
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import conditions_folders_outdated
from cellclassify.qc.messages.results import calibration_changed, input_changed
from cellclassify.results.places import has_changed, open_tracked, places_of, places_of_named_file
from cellclassify.results.record import InputRecord, RunRecord
from cellclassify.settings.groups import FROM_FOLDERS


def check_inputs(folder: Path, record: RunRecord) -> list[Finding]:
    """Warn of the inputs that have been replaced, calibrated anew, or moved out of their condition."""
    places, of_table = places_of(folder, record.inputs), cache(fingerprint_table)
    changed, recalibrated, gone = [], [], []
    for entry in record.inputs:
        place = next(filter(os.path.exists, places[entry.source]), None)
        if place is None:
            gone += [entry.source] if entry.relative_path else []
            continue
        with suppress(OSError):  # What cannot be read is as good as gone.
            if entry.fingerprint and not (
                of_table(place) == entry.fingerprint
                if entry.kind == "table"
                else _is_tracked(record, entry, place)
            ):
                changed.append(entry.source)
            elif _is_recalibrated(record, entry, place):
                recalibrated.append(entry.source)
    # If the folder that held all conditions is gone too, the recordings have been put away and not sorted.
    is_resorted = record.settings.conditions == FROM_FOLDERS and gone and _has_common_folder(folder, record)
    found = {input_changed: changed, calibration_changed: recalibrated}
    findings = [word(sources) for word, sources in found.items() if sources]
    return findings + ([conditions_folders_outdated(gone)] if is_resorted else [])


def changed_named_files(folder: Path, record: RunRecord) -> dict[Path, str]:
    """The classifier, labels and conditions that are not as the run read them, each with its setting."""
    return {
        path: name
        for name, known in record.named_files.items()
        for path in places_of_named_file(folder, record, name)
        if has_changed(path, known)
    }


def _is_tracked(record: RunRecord, entry: InputRecord, place: Path) -> bool:
    """Whether this is the video that was tracked. One in a single file need not be opened for that."""
    if place.is_file() and not entry.other_files and fingerprint_files([place]) == entry.fingerprint:
        return True
    with suppress(InputError), open_tracked(record, entry, place):
        return True
    return False


def _is_recalibrated(record: RunRecord, entry: InputRecord, place: Path) -> bool:
    """Whether the input's calibration files would now overrule a value that the run used."""
    if not calibration_files(place):
        return False
    try:
        now, used = override_calibration(Calibration(), place, record.settings), entry.calibration
    except InputError:
        return True
    return any(
        getattr(now, name) not in (None, getattr(used, name))
        and not getattr(used, f"{name}_source").startswith("--")  # A flag overrules any file.
        for name in ("fps", "pixel_size")
    )


def _has_common_folder(folder: Path, record: RunRecord) -> bool:
    """Whether the folder that held all the inputs is still there."""
    paths = [os.path.abspath(folder / one.relative_path) for one in record.inputs if one.relative_path]  # noqa: PTH100
    return Path(os.path.commonpath(paths)).is_dir()
