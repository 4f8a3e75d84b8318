"""Findings about the conditions of an experiment, and about their comparison."""

from collections.abc import Iterable, Mapping, Sequence

from cellclassify.qc import code_of
from cellclassify.qc.catalogue import message
from cellclassify.qc.finding import Severity
from cellclassify.qc.phrases import first_and_more, listing, rounded


@message(Severity.WARNING, "Check them against the files' names.")
def conditions_unmatched(table: str, rows: Mapping[str, str]) -> str:
    """Some rows of the table of conditions match no input."""
    named = (f"{row} (perhaps {meant})" if meant else row for row, meant in rows.items())
    return f"{table}: these rows match no input and were not used: {listing(named)}."


@message(Severity.WARNING, "Add the folder to the file name in each of these rows.")
def conditions_ambiguous(table: str, rows: Sequence[str]) -> str:
    """Some rows of the table of conditions match several inputs."""
    return f"{table}: these rows match several inputs and were not used: {listing(rows)}."


@message(Severity.WARNING, "Keep one row for each recording.")
def conditions_contradict(table: str, rows: Mapping[str, Sequence[tuple[str, ...]]]) -> str:
    """The table gives one recording different conditions or replicates."""
    choices = {source: [", ".join(filter(None, row)) for row in given] for source, given in rows.items()}
    named = (f"{source} ({' or '.join(dict.fromkeys(given))})" for source, given in choices.items())
    return f"{table}: these rows contradict each other and were not used: {listing(named)}."


@message(Severity.NOTE, "Check that no other file was meant.")
def conditions_repeated(table: str, rows: Sequence[str]) -> str:
    """The table of conditions lists a recording more than once."""
    return f"{table}: these rows are repeated and were counted once: {listing(rows)}."


@message(Severity.NOTE, "Check that this is right.")
def conditions_loose(table: str, rows: Sequence[tuple[str, str]]) -> str:
    """Some rows match an input only if case, suffix or folder is ignored."""
    named = (f"{row} (taken to mean {match})" for row, match in rows)
    return f"{table}: these rows match only if case, suffix or folder is ignored: {listing(named)}."


@message(Severity.NOTE, "If one of them was meant to be used, rename it to condition, replicate or time.")
def conditions_unused_columns(table: str, columns: Sequence[str]) -> str:
    """Some columns of the table of conditions play no part in the comparison."""
    return f"{table}: these columns were not used: {listing(columns)}."


@message(
    Severity.SERIOUS,
    "If they show the same dish or day, the evidence is overstated. Give --conditions a table with the "
    "column replicate or, if the folders are independent, give them names such as day1 or rep1.",
)
def conditions_folders_assumed(folders: Sequence[str]) -> str:
    """Subfolders were taken for replicates, although their names do not say that they are."""
    return f"--conditions: the folders {listing(folders)} were taken for independent replicates."


@message(
    Severity.NOTE,
    "If the pooled folders are independent, give --conditions a table with the column replicate.",
)
def conditions_folders_pooled(replicates: Sequence[str], inner: Sequence[str]) -> str:
    """The folders within a replicate's folder count as that one replicate."""
    return f"--conditions: the folders {listing(inner)} were pooled within {listing(replicates)}."


@message(Severity.NOTE, "Check that this is right, because the comparison now uses the new values.")
def conditions_changed(origin: str, recordings: Sequence[str]) -> str:
    """The table or the subfolders now give some recordings another condition than in the last run."""
    giver = "the subfolders now give" if origin == "folders" else f"{origin} now gives"
    return f"--conditions: {giver} another condition, replicate or time to {listing(recordings)}."


@message(Severity.SERIOUS, "If the conditions have changed since, give --conditions again.")
def conditions_not_read_again(cause: str) -> str:
    """The table or the subfolders could not be read again, so the conditions of the last run were kept."""
    return f"--conditions: the conditions could not be read again, so the earlier ones were kept. {cause}"


@message(Severity.SERIOUS, "Check them, and give --conditions again if one is wrong.")
def conditions_carried_over(recordings: Mapping[str, str]) -> str:
    """Some recordings were renamed or replaced, and keep the conditions that an earlier run gave them."""
    named = listing(f"{name} ({condition})" for name, condition in recordings.items())
    return (
        "--conditions: these recordings have been renamed or replaced, but keep the conditions that they had "
        f"in the last run: {named}."
    )


@message(Severity.SERIOUS, "Run on the folder of recordings again.")
def conditions_folders_outdated(sources: Sequence[str]) -> str:
    """Recordings have left the subfolders that gave them their conditions."""
    return (
        f"{first_and_more(sources)}: is no longer in the subfolder that named its condition. If the folders "
        "have been corrected, these results still have the old conditions."
    )


@message(Severity.WARNING, "If they are meant to differ, give them clearly different names.")
def conditions_respelt(spellings: Sequence[str], what: str) -> str:
    """Names that differ only in case or spacing were treated as the same name."""
    return f"--conditions: {listing(map(repr, spellings))} were taken for one {what}, {spellings[0]!r}."


@message(Severity.WARNING, "If that is a typing error, correct it.")
def conditions_misspelt(name: str, meant: str) -> str:
    """A condition with one recording has nearly the name of another condition."""
    return f"--conditions: {name!r} resembles {meant!r} and has only one recording, but counts separately."


@message(Severity.WARNING, "If they belong to the experiment, give each of them a condition.")
def conditions_missing(recordings: Sequence[str]) -> str:
    """Some recordings have no condition, and are left out of the comparison."""
    return (
        "--conditions: these recordings have no condition, and are left out of the comparison: "
        f"{listing(recordings)}."
    )


@message(
    Severity.WARNING,
    "If they share a dish or a day with others, name that replicate, or the evidence is overstated.",
)
def conditions_replicate_missing(recordings: Sequence[str]) -> str:
    """Some recordings have no named replicate, so each of them counts as a separate replicate."""
    return (
        "--conditions: these recordings have no replicate, so each counts as a separate replicate: "
        f"{listing(recordings)}."
    )


@message(Severity.WARNING, "Give each of them a time.")
def conditions_time_missing(recordings: Sequence[str]) -> str:
    """Only some recordings have a time point, and the others are left out of the comparison."""
    return f"--conditions: these recordings have no time, and are left out: {listing(recordings)}."


@message(Severity.WARNING, "To compare the conditions at each time point, give them the same times.")
def conditions_time_unused() -> str:
    """No time point has both the control and another condition, so the times were pooled."""
    return "--conditions: the column time was not used, since no condition shares a time with the control."


@message(Severity.WARNING, "Give the time in seconds from the start of each recording.")
def conditions_stimulus_outside(stimulus: float, recordings: Sequence[str]) -> str:
    """Some recordings show no swimming cell before the stimulus, or none after it."""
    return (
        f"--stimulus: {first_and_more(recordings)} could not show a response, because a swimming cell must "
        f"be seen both before and after {stimulus:g} s."
    )


@message(Severity.WARNING, "If that is wrong, name the control with --control.")
def conditions_control_assumed(control: str) -> str:
    """No control was named, so the first condition in alphabetical order was taken."""
    return f"--control: {control} was taken as the control, because it is first in alphabetical order."


@message(Severity.WARNING, "Add the recordings of a second condition.")
def conditions_only_one() -> str:
    """All recordings have the same condition."""
    return "--conditions: all recordings have the same condition, so nothing was compared."


@message(Severity.WARNING, "See the status of their tracks in cells.csv.")
def conditions_replicate_empty(replicates: Iterable[tuple[str, str]]) -> str:
    """No cell was measured in some replicates."""
    names = listing(f"{replicate} of {condition}" for condition, replicate in replicates)
    return f"--conditions: no cell was measured in {names}, so these are left out of the comparison."


@message(Severity.WARNING, "Look at their tracks. If a recording went wrong, leave it out and say so.")
def conditions_replicate_outlier(ratios: Mapping[tuple[str, str], float]) -> str:
    """Some replicates are far faster or slower than the others of their condition."""
    named = (
        f"{replicate} of {name} ({rounded(ratio, 2)} times the median)"
        for (name, replicate), ratio in ratios.items()
    )
    return (
        f"effects.csv: these replicates have an unusual speed: {listing(named)}. They were kept, but the "
        "tests limit the weight of outliers."
    )


@message(Severity.WARNING, "If replicates of the same name do not belong together, rename them.")
def conditions_unpaired(condition: str, control: str, left_out: Iterable[str]) -> str:
    """A paired test leaves out the replicates that only one of the two conditions has."""
    return (
        f"--conditions: {condition} and {control} are compared within the replicates that they share, "
        f"which leaves out {listing(left_out)}."
    )


@message(
    Severity.SERIOUS,
    "Only the cells filmed at the commonest rate are measured. Film all conditions at one rate.",
)
def confounded_frame_rate(values: Mapping[str, float]) -> str:
    """A condition was filmed at another frame rate than the control."""
    return _confounded("the frame rate", {name: f"{fps:.4g} fps" for name, fps in values.items()})


@message(
    Severity.WARNING,
    "Speed and beat are corrected for noise, but the model's parameters B, a, b, τ and Ω are not. "
    "Check the focus and the lighting.",
)
def confounded_noise(values: Mapping[str, float], unit: str) -> str:
    """A condition has more or less localization noise than the control."""
    shown = {name: f"{noise:.2g} {unit}".strip() for name, noise in values.items()}
    return _confounded("localization noise", shown)


@message(
    Severity.WARNING,
    "Fast cells leave shorter tracks, and short tracks look straighter and steadier. "
    "Do not rely on differences in straightness or in the variation of speed.",
)
def confounded_track_length(values: Mapping[str, float]) -> str:
    """A condition has longer or shorter tracks than the control."""
    return _confounded("track length", {name: f"{n:,.0f} frames" for name, n in values.items()})


@message(Severity.WARNING, "The cells that remain may not be typical. See the column status in cells.csv.")
def confounded_left_out(values: Mapping[str, float]) -> str:
    """A condition has lost a larger or smaller share of its tracks than the control."""
    shown = {name: f"{share:.0%}" for name, share in values.items()}
    return _confounded("the share of tracks left out", shown)


def _confounded(cause: str, values: Mapping[str, str]) -> str:
    """The sentence that all confounders share. The first of the `values` is the control's."""
    control, *others = (f"{value} in {name}" for name, value in values.items())
    return (
        f"effects.csv: the conditions are confounded with {cause}, which is {control} but {listing(others)}."
    )


def is_about_conditions(warning: str) -> bool:
    """Whether a warning concerns the comparison of conditions, and so is shown and replaced with it."""
    return code_of(warning).startswith(("conditions_", "confounded_"))
