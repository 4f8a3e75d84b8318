"""Deciding each recording's condition and replicate.

Conditions can come from a table, from subfolders, from columns of a track table, or from an earlier run into
the same results folder. The user's latest choice wins. Each input in run.json has `notes`, which is a small
dict of text. The condition is written there, and all later steps read it from there. One track table may hold
several recordings, which are called its "parts" and have notes of their own.

An outdated condition can reverse a conclusion. So run.json also records the "origin" of the conditions, which
is the table or the subfolders, and every later run reads that origin again. The earlier conditions are
carried over only if the origin can no longer be read. There is then a warning for each recording that has
since been renamed or replaced.
"""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any, TypeAlias

from cellclassify.errors import InputError, check_type, wrong_argument
from cellclassify.naming import short_names, typed_name
from cellclassify.qc import Finding
from cellclassify.qc.messages import conditions as messages
from cellclassify.recording import Recording
from cellclassify.results.edits import MEASURED_ID
from cellclassify.results.record import InputRecord, RunRecord
from cellclassify.settings import Settings
from cellclassify.settings.groups import FROM_FOLDERS, NO_CONDITIONS
from cellclassify.stats.design import CONDITION, REPLICATE, Design, Membership, find_control, make_design
from cellclassify.stats.matching import assign_by_folders, match_rows, subfolders_of
from cellclassify.stats.names import folded

Parts: TypeAlias = Mapping[str, Mapping[int, str]]  # For each source, this maps a track's id to its part.


@dataclass(frozen=True)
class Rows:
    """A table of conditions."""

    memberships: Sequence[tuple[str, Membership]] = ()  # Each row names a source, and gives its condition.
    unused_columns: Sequence[str] = ()
    warnings: Sequence[Finding] = ()  # These arose when the file was read.


def as_rows(conditions: Any) -> Rows:
    """Read a table of conditions from a file, a pandas table or a dict."""
    import pandas as pd

    from cellclassify.io.tables.annotations import read_conditions

    wanted = 'a table, or a dict such as {"a.tif": "wt", "b.tif": ("ida4", "day 1")}'
    check_type("conditions", conditions, str | Mapping | pd.DataFrame, wanted)
    if isinstance(conditions, Mapping):
        pairs = {
            str(key): one if isinstance(one, tuple | list) else (one, "") for key, one in conditions.items()
        }
        if odd := [one for one in pairs.values() if len(one) not in (2, 3)]:
            raise wrong_argument("A source's condition", str(odd[0]), wanted)
        if all(condition in ("", None) for condition, *_ in pairs.values()):
            return Rows()
        rows = [(source, *Membership(*pair)) for source, pair in pairs.items()]
        conditions = pd.DataFrame(rows, columns=["source", *Membership._fields], dtype=object)
    table = read_conditions(conditions)
    memberships = [(source, Membership(*rest)) for source, *rest in table.to_numpy()]
    return Rows(memberships, table.attrs["unused"], table.attrs["warnings"])


def rows_of(settings: Settings) -> Rows | None:
    """Read the table that the settings name, if any. A run calls this first, to refuse a bad table early."""
    if settings.conditions in (None, "", FROM_FOLDERS, NO_CONDITIONS):
        return None
    rows = as_rows(settings.conditions)
    if settings.control:
        find_control(settings.control, list(dict.fromkeys(one.condition for _, one in rows.memberships)))
    return rows


def settle_conditions(
    record: RunRecord, rows: Rows | None, earlier: Sequence[RunRecord], origin: str | None
) -> RunRecord:
    """Put each input's condition into its notes. Put the control and the origin into the settings.

    `origin` is the table or the subfolders from which the `earlier` runs took their conditions. It is read
    again unless this run is given new conditions.
    """
    settings, inputs, failed = record.settings, record.inputs, [one.source for one in record.failures]
    controls = [one.settings.control for one in (record, *earlier) if one.settings.control]
    findings: list[Finding] = []
    is_given = rows is not None or bool(settings.conditions)
    if not is_given:
        inputs, findings = _carry_over(inputs, earlier)
    if is_given or not _condition_names(inputs):
        settings = replace(settings, conditions=_origin_of(settings, inputs, rows))
        inputs, findings = assign_conditions(inputs, settings, rows, failed)
    elif origin and any(one.includes(entry) for one in earlier for entry in inputs):
        settings = replace(settings, conditions=origin)
        inputs, findings = _follow_origin(inputs, origin, controls, failed, findings)

    known = _condition_names(inputs)
    control = settings.control or next((one for one in controls if folded(one) in known), None)
    findings += design_of(inputs, control)[1]
    if len(known) == 1 and (rows or record.settings.conditions or settings.control):
        findings.append(messages.conditions_only_one())
    settings = replace(settings, control=control if known else None)
    return replace(record, inputs=inputs, settings=settings, warnings=(*record.warnings, *findings))


def assign_conditions(
    inputs: Sequence[InputRecord], settings: Settings, rows: Rows | None, failed: Sequence[str] = ()
) -> tuple[tuple[InputRecord, ...], list[Finding]]:
    """Return the inputs with their conditions in their notes, and any warnings.

    The table `rows` or the setting --conditions replaces the conditions in the inputs' own notes. The inputs
    that `failed` are matched to the rows too. Otherwise their rows would be reported as matching no input.
    """
    origin, sources = _origin_of(settings, inputs, rows), [one.source for one in inputs]
    if rows is None and not origin:
        return tuple(inputs), []
    given, findings = dict[str, Membership](), list[Finding]()
    if rows and rows.memberships:
        table = origin or "conditions"
        given, findings = match_rows(rows.memberships, list(dict.fromkeys([*sources, *failed])), table)
        findings += rows.warnings
        if given.keys().isdisjoint(sources):
            remedy = f"So no input has a condition. Use source names like {sources[0].rpartition('/')[2]}."
            raise InputError(" ".join([*findings, remedy]))
        if rows.unused_columns:
            findings.append(messages.conditions_unused_columns(table, rows.unused_columns))
    elif origin == FROM_FOLDERS:
        given, findings = assign_by_folders(sources, settings.control)
    return tuple(_with_membership(entry, given.get(entry.source)) for entry in inputs), findings


def _origin_of(settings: Settings, inputs: Sequence[InputRecord], rows: Rows | None) -> str | None:
    """Return the setting --conditions, or FROM_FOLDERS if a control is given without any conditions."""
    is_implied = settings.control and not (rows or settings.conditions or _condition_names(inputs))
    return FROM_FOLDERS if is_implied else settings.conditions


def _follow_origin(
    inputs: tuple[InputRecord, ...],
    origin: str,
    controls: Sequence[str],
    failed: Sequence[str],
    doubts: list[Finding],
) -> tuple[tuple[InputRecord, ...], list[Finding]]:
    """Take the conditions from their origin again, and say which have changed.

    If that fails, the inputs keep the conditions that were carried over, and the warnings in `doubts` are
    returned. A missing table adds no warning, because users may delete a table once it has been read.
    """
    if origin != FROM_FOLDERS and not Path(origin).exists():
        return inputs, doubts
    settings = Settings(conditions=origin, control=controls[0] if controls else None)
    try:
        rows = None if origin == FROM_FOLDERS else as_rows(origin)
        assigned, findings = assign_conditions(inputs, settings, rows, failed)
    except InputError as error:
        return inputs, [messages.conditions_not_read_again(str(error)), *doubts]
    before, now = _recordings(inputs), _recordings(assigned)
    known = _condition_names(inputs) | {folded(settings.control or "")}
    if origin == FROM_FOLDERS and known.isdisjoint(_condition_names(assigned)):
        # Probably this run's inputs have a different common parent folder than before, so its subfolders are
        # not the conditions.
        cause = "The subfolders of these inputs name none of the earlier conditions."
        return inputs, [messages.conditions_not_read_again(cause), *doubts]
    names = short_names(now)
    if changed := [names[source] for source, one in now.items() if before.get(source) not in (None, one)]:
        findings.append(messages.conditions_changed(origin, changed))
    return assigned, findings


def _carry_over(
    inputs: Sequence[InputRecord], earlier: Sequence[RunRecord]
) -> tuple[tuple[InputRecord, ...], list[Finding]]:
    """Give each input that has no condition the condition that it had in an earlier run.

    The earlier input is found by its name or, if it was renamed, by the checksum of its tracks.
    """
    before = [entry for record in reversed(earlier) for entry in record.inputs]
    by_name = {entry.source: entry for entry in before}
    by_tracks = {entry.tracks_digest: entry for entry in before if entry.n_rows and entry.tracks_digest}
    # Moving a whole project should cause no warning, so paths are compared only below their common parent.
    endings = {
        source: "/".join(["", *folders, source.rpartition("/")[2]])
        for record in earlier
        for source, folders in subfolders_of([entry.source for entry in record.inputs]).items()
    }
    names, kept, doubtful = short_names(entry.source for entry in inputs), [], {}
    for entry in inputs:
        same = by_name.get(entry.source) or by_tracks.get(entry.tracks_digest, entry)
        if (had := _membership_in(same.notes)) and not (entry.parts or _membership_in(entry.notes)):
            if not (same.has_content_of(entry) and f"/{entry.source}".endswith(endings[same.source])):
                doubtful[names[entry.source]] = had.condition
            entry = _with_membership(entry, had)
        kept.append(entry)
    return tuple(kept), [messages.conditions_carried_over(doubtful)] if doubtful else []


def _condition_names(inputs: Sequence[InputRecord]) -> set[str]:
    """The conditions in the inputs' notes, with differences of case and spacing removed."""
    return {folded(one.condition) for one in _recordings(inputs).values() if one}


def _membership_in(notes: Mapping[str, str]) -> Membership | None:
    """The condition and replicate among these notes, whatever the case of their keys."""
    said = {key.casefold(): typed_name(note) for key, note in notes.items()}
    return Membership(*(said.get(key, "") for key in Membership._fields)) if said.get(CONDITION) else None


def _with_membership(entry: InputRecord, assignment: Membership | None) -> InputRecord:
    """Return the entry with this condition and replicate, which replace any that it had."""
    own = {key: note for key, note in (assignment._asdict() if assignment else {}).items() if note}
    replaced = Membership._fields if _membership_in(entry.notes) else (CONDITION, REPLICATE)
    others = {key: note for key, note in entry.notes.items() if key.casefold() not in replaced}
    return replace(entry, notes=others | own, parts=())


def _recordings(inputs: Sequence[InputRecord]) -> dict[str, Membership | None]:
    """The condition and replicate of each source or, for a table with several, of each of its parts."""
    return {
        name: _membership_in(notes) for entry in inputs for name, notes in notes_by_recording(entry).items()
    }


def notes_by_recording(entry: InputRecord) -> dict[str, dict[str, str]]:
    """The notes of a source, or of each of its parts. A note on the whole source overrules a part's."""
    parts = {f"{entry.source}#{part.name}": part.notes | entry.notes for part in entry.parts}
    return parts or {entry.source: entry.notes}


def design_of(inputs: Sequence[InputRecord], control: str | None) -> tuple[Design | None, list[Finding]]:
    """The design that the inputs' notes describe, if they name any condition."""
    recordings = _recordings(inputs)
    given = {name: one for name, one in recordings.items() if one}
    return make_design(given, recordings, control) if given else (None, [])


def part_of_tracks(entry: InputRecord, shown: Recording | None = None) -> dict[int, str]:
    """Map each track's id to the name of its part, for a table that holds several recordings.

    Edits can renumber tracks. If the edited recording `shown` is given, the map uses its ids, and otherwise
    the original ones.
    """
    parts = {one: f"{entry.source}#{part.name}" for part in entry.parts for one in part.track_ids}
    if not parts or shown is None or MEASURED_ID not in shown.tracks:
        return parts
    return {track_id: parts.get(rows[MEASURED_ID][0], "") for track_id, rows in shown.cells()}


def recordings_of(tracks: Any, parts: Parts) -> list[str]:
    """Name the recording of each row of a table that has the columns source and track_id."""
    keys = zip(tracks["source"].tolist(), tracks["track_id"].tolist(), strict=True)
    return [parts.get(source, {}).get(track_id, source) for source, track_id in keys]


def notes_of_rows(entry: InputRecord, shown: Recording) -> dict[str, list[str]]:
    """Make the columns condition and replicate for a recording's rows, if its notes give them."""
    parts, columns = part_of_tracks(entry, shown), {}
    recordings = [parts.get(one, entry.source) for one in shown.tracks["track_id"].tolist()]
    for column in (CONDITION, REPLICATE):
        notes = notes_by_recording(entry).items()
        if said := {name: own[key] for name, own in notes for key in own if key.casefold() == column}:
            columns[column] = [said.get(name, "") for name in recordings]
    return columns
