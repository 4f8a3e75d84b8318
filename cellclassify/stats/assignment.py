"""Deciding each recording's condition and replicate.

They can come from a table, from subfolders, from columns of a track table, or from an earlier run, and what
the user said last counts. The outcome is written into the notes of the inputs in run.json. Everything after
this reads those notes, so a table of conditions is read once and may then be deleted.
"""

from collections.abc import Mapping, Sequence
from dataclasses import replace
from typing import Any, TypeAlias

from cellclassify.errors import InputError, check_type, wrong_argument
from cellclassify.io.tables.text import typed_name
from cellclassify.qc import Finding
from cellclassify.qc.messages.conditions import conditions_only_one
from cellclassify.recording import Recording
from cellclassify.results.edits.tracks import MEASURED_ID
from cellclassify.results.record import InputRecord, RunRecord
from cellclassify.settings import Settings
from cellclassify.settings.groups import FROM_FOLDERS, NO_CONDITIONS
from cellclassify.stats.design import (
    CONDITION,
    REPLICATE,
    Design,
    Membership,
    find_control,
    folded,
    make_design,
)
from cellclassify.stats.matching import assign_by_folders, match_rows

Rows: TypeAlias = list[tuple[str, Membership]]  # These are the rows of a table of conditions.
Parts: TypeAlias = Mapping[str, Mapping[int, str]]  # This holds `part_of_tracks` for each source.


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
        if odd := [one for one in pairs.values() if len(one) != 2]:
            raise wrong_argument("A source's condition", str(odd[0]), wanted)
        if all(condition in ("", None) for condition, _ in pairs.values()):
            return []
        rows = [(source, *pair) for source, pair in pairs.items()]
        conditions = pd.DataFrame(rows, columns=["source", CONDITION, REPLICATE], dtype=object)
    return [(source, Membership(*rest)) for source, *rest in read_conditions(conditions).to_numpy().tolist()]


def rows_of(settings: Settings) -> Rows | None:
    """Read the table that the settings name, if any.

    A run calls this early, to refuse a bad one before tracking.
    """
    if settings.conditions in (None, "", FROM_FOLDERS, NO_CONDITIONS):
        return None
    rows = as_rows(settings.conditions)
    if settings.control:
        find_control(settings.control, list(dict.fromkeys(one.condition for _, one in rows)))
    return rows


def settle_conditions(record: RunRecord, rows: Rows | None, earlier: Sequence[RunRecord]) -> RunRecord:
    """Put each input's condition into its notes, and the control into the record's settings."""
    settings, failed = record.settings, [failure.source for failure in record.failures]
    inputs, findings = assign_conditions(record.inputs, settings, rows, earlier, failed)
    known = {folded(one.condition) for one in _recordings(inputs).values() if one}
    controls = [one.settings.control for one in earlier if folded(one.settings.control or "") in known]
    control = (settings.control or next(iter(controls), None)) if known else None
    findings += design_of(inputs, control)[1]
    if len(known) == 1 and (rows or settings.conditions or settings.control):
        findings.append(conditions_only_one())
    settings = replace(settings, control=control)
    return replace(record, inputs=inputs, settings=settings, warnings=(*record.warnings, *findings))


def assign_conditions(
    inputs: Sequence[InputRecord],
    settings: Settings,
    rows: Rows | None,
    earlier: Sequence[RunRecord] = (),
    failed: Sequence[str] = (),
) -> tuple[tuple[InputRecord, ...], list[Finding]]:
    """Return the inputs with their conditions in their notes, and any warnings.

    `rows` or the setting --conditions come first, then the inputs' own notes, and then an `earlier` run.
    """
    sources = [entry.source for entry in inputs]
    given: dict[str, Membership] = {}
    findings: list[Finding] = []
    if rows:
        given, findings = _by_rows(rows, sources, failed, settings.conditions or "conditions")
    elif rows is None and settings.conditions != NO_CONDITIONS:
        kept = _inherit(inputs, earlier)
        if not settings.conditions and (any(_recordings(kept).values()) or not settings.control):
            return kept, []
        given = assign_by_folders(sources, settings.control)
    return tuple(_with_membership(entry, given.get(entry.source)) for entry in inputs), findings


def _by_rows(
    rows: Rows, sources: Sequence[str], failed: Sequence[str], table: str
) -> tuple[dict[str, Membership], list[Finding]]:
    """Match a table's rows to the sources. `failed` inputs count too, or their rows would seem misspelt."""
    given, findings = match_rows(rows, list(dict.fromkeys([*sources, *failed])), table)
    if given.keys().isdisjoint(sources):
        remedy = f"So no input has a condition. A source is named like {sources[0].rpartition('/')[2]}."
        raise InputError(" ".join([*findings, remedy]))
    return given, findings


def _inherit(inputs: Sequence[InputRecord], earlier: Sequence[RunRecord]) -> tuple[InputRecord, ...]:
    """Give an input without a condition its earlier one, which is found by its name or its tracks."""
    before = [entry for record in reversed(earlier) for entry in record.inputs]
    by_name = {entry.source: entry for entry in before}
    by_tracks = {entry.tracks_digest: entry for entry in before if entry.n_rows and entry.tracks_digest}

    def inherit(entry: InputRecord) -> InputRecord:
        same = by_name.get(entry.source) or by_tracks.get(entry.tracks_digest, entry)
        had = _membership_in(same.notes)
        return (
            _with_membership(entry, had)
            if had and not (entry.parts or _membership_in(entry.notes))
            else entry
        )

    return tuple(map(inherit, inputs))


def _membership_in(notes: Mapping[str, str]) -> Membership | None:
    """The condition and replicate among these notes, whatever the case of their keys."""
    said = {key.casefold(): typed_name(note) for key, note in notes.items()}
    return Membership(said[CONDITION], said.get(REPLICATE, "")) if said.get(CONDITION) else None


def _with_membership(entry: InputRecord, assignment: Membership | None) -> InputRecord:
    """The entry with this condition and replicate in the place of any that it had."""
    own = {key: note for key, note in (assignment._asdict() if assignment else {}).items() if note}
    others = {key: note for key, note in entry.notes.items() if key.casefold() not in (CONDITION, REPLICATE)}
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
    """Map each track's id to the name of its part. The ids are the measured ones, or those of `shown`."""
    parts = {one: f"{entry.source}#{part.name}" for part in entry.parts for one in part.track_ids}
    if not parts or shown is None or MEASURED_ID not in shown.tracks:
        return parts
    return {track_id: parts.get(rows[MEASURED_ID][0], "") for track_id, rows in shown.cells()}


def notes_of_rows(entry: InputRecord, shown: Recording) -> dict[str, list[str]]:
    """The columns condition and replicate for a recording's rows, as far as its notes give them."""
    parts = part_of_tracks(entry, shown)
    notes = {
        name: {key.casefold(): note for key, note in own.items()}
        for name, own in notes_by_recording(entry).items()
    }
    return {
        key: [
            notes.get(parts.get(one, entry.source), {}).get(key, "")
            for one in shown.tracks["track_id"].tolist()
        ]
        for key in (CONDITION, REPLICATE)
        if any(key in each for each in notes.values())
    }
