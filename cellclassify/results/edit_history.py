"""Storing edits in edits.json, and carrying them over to later runs.

An edit is a correction by the user, such as cutting a track. It refers to a track by its id, and tracking a
video again may give that id to another cell. So edits.json holds a digest (a SHA-256 hash) of each edited
recording's tracks as they were before any edit. A hash of the video would not do, since the same video gives
other tracks under other settings. A later run applies the edits to the recording that has the same digest,
even if it has been renamed. If no recording has that digest, the run stops with an error, because the edits
could otherwise be applied to the wrong cells.
"""

import hashlib
from collections import defaultdict
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path, PurePosixPath

import msgspec
import numpy as np

from cellclassify.errors import InputError
from cellclassify.recording import Recording
from cellclassify.results import layout
from cellclassify.results.edits import Edit, NameClasses, TrackEdit, edited_sources, given_names
from cellclassify.results.formats import read_json, write_json
from cellclassify.results.output import Output
from cellclassify.results.record import InputRecord, RunRecord
from cellclassify.spool import blocks_of


@dataclass(frozen=True)
class History:
    """The content of edits.json."""

    edits: tuple[Edit, ...] = ()
    made_on: dict[str, str] = field(default_factory=dict)  # This is `digest_tracks` of each edited source.


def digest_tracks(measured: Recording) -> str:
    """Hash the measured tracks, so that the result changes whenever an id refers to a different track.

    Results folders store this digest, so the way it is computed must never change.
    """
    tracks, digest = measured.tracks, hashlib.sha256()
    for block in chain(blocks_of(tracks["track_id"]), blocks_of(tracks["frame"])):
        digest.update(block.astype("<i8").data)
    for x, x_px in zip(blocks_of(tracks["x"]), blocks_of(tracks["x_px"]), strict=True):
        # Positions in whole pixels do not depend on the pixel size, and still tell swapped cells apart. If a
        # table has no pixel coordinates, x is used instead.
        digest.update(np.nan_to_num(np.where(np.isnan(x_px), x, x_px.round())).astype("<f4").data)
    return digest.hexdigest()


def edits_for_run(
    given: Sequence[Edit] | None,
    names: tuple[str, ...],
    measured: Sequence[InputRecord],
    output: Output,
    input_folders: Mapping[Path, RunRecord],
) -> tuple[list[Edit], tuple[str, ...]]:
    """Decide which edits a run applies, and store them in its draft.

    The run applies the `given` edits. If `given` is None, it inherits the edits of the output folder and of
    any results folders among the inputs. `names` is the setting --names. The function returns the edits, and
    the value of --names that run.json should record. If `names` is empty, that is the earlier run's value.
    """
    earlier = output.earlier
    records, folders = list(input_folders.values()), [output.path, *input_folders]
    if earlier and any(map(earlier.includes, measured)):
        records.insert(0, earlier)
    elif earlier and given is None and not edited_sources(_inherit_edits([output.path], measured)):
        folders.remove(output.path)  # The names of classes must not pass to an unrelated sample.
    edits = _inherit_edits(folders, measured) if given is None else list(given)

    # An edit that names the classes overrides --names. If the user has changed --names since that edit, the
    # new names are added as a later edit, so that they take effect.
    recorded = [record.settings.names for record in records if record.settings.names]
    if names and names not in recorded and given_names(edits) not in (None, names):
        edits.append(NameClasses(names))
    if edits:
        digests = {entry.source: entry.tracks_digest for entry in measured}
        made_on = {source: digests[source] for source in edited_sources(edits)}
        write_json(output.draft / layout.EDITS, History(tuple(edits), made_on))
    return edits, names or next(iter(recorded), ())


def _inherit_edits(folders: Sequence[Path], inputs: Sequence[InputRecord]) -> list[Edit]:
    """Merge the edits of these results folders, and match each edit to one of these inputs.

    If two folders have edits of the same source, the shorter list must be the beginning of the longer list,
    and the longer list is used.
    """
    merged: list[Edit] = []
    for path in filter(Path.exists, (folder / layout.EDITS for folder in folders)):
        known = defaultdict(list)
        for edit in merged:
            known[_subject(edit)].append(edit)
        for edit in _follow_tracks(read_json(path, History), inputs, path):
            if not (earlier := known[_subject(edit)]):
                merged.append(edit)
            elif edit != earlier.pop(0):
                raise InputError(
                    f"{path}: its edits of {_subject(edit)} conflict with those in the output folder or in "
                    "another input. Use another folder, or undo the edits in one of them."
                )
    return merged


def _subject(edit: Edit) -> str:
    """What an edit concerns: a source, or the names of the classes."""
    return edit.source if isinstance(edit, TrackEdit) else "the class names"


def _follow_tracks(history: History, inputs: Sequence[InputRecord], path: Path) -> list[Edit]:
    """Give each edit the present name of its recording. Raise if that recording is gone or has changed."""
    present = {entry.source: entry.tracks_digest for entry in inputs}
    new_names = {}
    for source in edited_sources(history.edits):
        digest = history.made_on.get(source, present.get(source))
        same = [name for name in present if present[name] == digest]
        # If several inputs have these tracks, prefer the input with the same path, and then one with the same
        # file name.
        same_name = [name for name in same if PurePosixPath(name).name == PurePosixPath(source).name]
        matches = [source] if source in same else same_name or same
        if len(matches) != 1:
            raise InputError(
                f"{path}: holds your edits to tracks of {source}, which this run would "
                f"{'change' if source in present else 'leave out'}. Give the unchanged results folder itself "
                "as the input, or use another folder, or delete edits.json to drop the edits."
            )
        new_names[source] = matches[0]
    if len(set(new_names.values())) < len(new_names):
        raise InputError(
            f"{path}: holds your edits to two copies of one recording, and this run would leave one out. "
            "Give both, or use another folder."
        )
    return [
        msgspec.structs.replace(edit, source=new_names[edit.source]) if isinstance(edit, TrackEdit) else edit
        for edit in history.edits
    ]
