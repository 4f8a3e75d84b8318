"""edits.json: the edits in the order made, tied to the measured tracks that they were made on."""

import hashlib
from collections.abc import Sequence
from dataclasses import dataclass, field
from itertools import chain
from pathlib import Path, PurePosixPath

import msgspec
import numpy as np

from cellclassify.errors import InputError
from cellclassify.recording import Recording
from cellclassify.results import layout
from cellclassify.results.edits import Edit, TrackEdit, edited_sources, edits_of, source_of
from cellclassify.results.record import InputRecord
from cellclassify.results.versioned import read_json
from cellclassify.spool import blocks_of


@dataclass(frozen=True)
class History:
    """The content of edits.json."""

    edits: tuple[Edit, ...] = ()
    made_on: dict[str, str] = field(default_factory=dict)  # source: `identify_tracks` of its measured tracks


def identify_tracks(measured: Recording) -> str:
    """A digest that changes whenever an id would come to mean another track. It is stored, so it is fixed."""
    tracks, digest = measured.tracks, hashlib.sha256()
    for block in chain(blocks_of(tracks["track_id"]), blocks_of(tracks["frame"])):
        digest.update(block.astype("<i8").data)
    for x, x_px in zip(blocks_of(tracks["x"]), blocks_of(tracks["x_px"]), strict=True):
        # Whole pixels survive a new pixel size, yet tell swapped cells apart. Tables may have only lengths.
        digest.update(np.nan_to_num(np.where(np.isnan(x_px), x, x_px.round())).astype("<f4").data)
    return digest.hexdigest()


def tie_edits(edits: Sequence[Edit], inputs: Sequence[InputRecord]) -> History:
    """The history of edits that were made on these inputs."""
    digests = {entry.source: entry.tracks_digest for entry in inputs}
    return History(tuple(edits), {source: digests[source] for source in edited_sources(edits)})


def inherit_edits(folders: Sequence[Path], inputs: Sequence[InputRecord]) -> list[Edit]:
    """The edits of all these results folders, for these inputs. For each source, the longest list counts."""
    merged: list[Edit] = []
    for path in filter(Path.exists, (folder / layout.EDITS for folder in folders)):
        edits = _follow_tracks(read_json(path, History), inputs, path)
        known = {source: edits_of(merged, source) for source in map(source_of, edits)}
        for edit in edits:
            if not (earlier := known[source_of(edit)]):
                merged.append(edit)
            elif edit != earlier.pop(0):
                raise InputError(
                    f"{path}: holds other edits of {source_of(edit) or 'the class names'} than the output "
                    "folder or another input. Use another folder, or undo the edits in one of them."
                )
    return merged


def _follow_tracks(history: History, inputs: Sequence[InputRecord], path: Path) -> list[Edit]:
    """The edits, under the names that their tracks now have. They never pass to other tracks."""
    present = {entry.source: entry.tracks_digest for entry in inputs}
    new_names = {}
    for source in edited_sources(history.edits):
        digest = history.made_on.get(source, present.get(source))
        same = [name for name in present if present[name] == digest]
        # Among copies, the edits go to the one of the same path, or else of the same file name.
        namesakes = [name for name in same if PurePosixPath(name).name == PurePosixPath(source).name]
        heirs = [source] if source in same else namesakes or same
        if len(heirs) != 1:
            raise InputError(
                f"{path}: holds your edits to tracks of {source}, which this run would "
                f"{'change' if source in present else 'leave out'}. Give the unchanged results folder itself "
                "as the input, or use another folder, or delete that file to drop the edits."
            )
        new_names[source] = heirs[0]
    if len(set(new_names.values())) < len(new_names):
        raise InputError(
            f"{path}: holds your edits to two copies of one recording, and this run would leave one out. "
            "Give both, or use another folder."
        )
    return [
        msgspec.structs.replace(edit, source=new_names[edit.source]) if isinstance(edit, TrackEdit) else edit
        for edit in history.edits
    ]
