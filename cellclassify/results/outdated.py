"""Whether the files that a results folder was made from have changed since.

A run on videos or tables picks up every change to them, because the cache is keyed by their content. A run on
a results folder uses the stored tracks, so it cannot pick up such a change, and warns about it instead. A
file that is merely gone is no reason to warn, as recordings are often archived once they have been tracked.
"""

import os
from contextlib import suppress
from functools import cache
from pathlib import Path

from cellclassify.calibration import calibration_beside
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
        with suppress(OSError):  # An unreadable file brings no warning, just like a missing one.
            is_table = entry.kind == "table"
            if entry.fingerprint and not (
                of_table(place) == entry.fingerprint if is_table else _is_tracked(record, entry, place)
            ):
                changed.append(entry.source)
            elif _is_recalibrated(entry, place):
                recalibrated.append(entry.source)
    found = {input_changed: changed, calibration_changed: recalibrated}
    findings = [word(sources) for word, sources in found.items() if sources]
    if gone and record.settings.conditions == FROM_FOLDERS:
        # A missing recording may have been moved to another condition's subfolder. But if the parent folder
        # of all conditions is gone too, the recordings were archived, and there is no warning.
        paths = [os.path.normpath(folder / one.relative_path) for one in record.inputs if one.relative_path]
        findings += [conditions_folders_outdated(gone)] if Path(os.path.commonpath(paths)).is_dir() else []
    return findings


def changed_named_files(folder: Path, record: RunRecord) -> dict[Path, str]:
    """Map each classifier, labels or conditions file that has changed since the run to its setting."""
    return {
        path: name
        for name, known in record.named_files.items()
        for path in places_of_named_file(folder, record, name)
        if has_changed(path, known)
    }


def _is_tracked(record: RunRecord, entry: InputRecord, place: Path) -> bool:
    """Whether this is the video that was tracked. A single file is checked without opening it as a video."""
    if place.is_file() and not entry.other_files and fingerprint_files([place]) == entry.fingerprint:
        return True
    with suppress(InputError), open_tracked(record, entry, place):
        return True
    return False


def _is_recalibrated(entry: InputRecord, place: Path) -> bool:
    """Whether the input's calibration files would now overrule a value that the run used."""
    try:
        now, used = calibration_beside(place), entry.calibration
    except InputError:
        return True
    return any(
        getattr(now, name) not in (None, getattr(used, name))
        and not getattr(used, f"{name}_source").startswith("--")  # A flag overrules any file.
        for name in ("fps", "pixel_size")
    )
