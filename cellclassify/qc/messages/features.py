"""Findings about the measures of each track, and about the models that are fitted to it.

Two kinds of fit appear here. The model of motion is the one that the measures and the classes rest on. The
original paper's fits give further columns of cells.csv, and decide the classes only with `--features paper`.
"""

from collections.abc import Iterable, Mapping

from cellclassify.qc.catalogue import message
from cellclassify.qc.finding import Severity
from cellclassify.qc.phrases import count, first_and_more, listing, p_clause

Sources = Iterable[str]

_NOT_THE_CLASSES = "The speeds, beats and classes do not depend on this fit."
_FAILED_CHECKS = {
    "gaussian": "have velocities that are far from normally distributed",
    "stationary": "change their speed in the course of the track",
    "msd": "travel much more or much less far than the original paper's model predicts",
}


@message(Severity.WARNING, "Use --remove-vibration to keep it out of the original paper's fits too.")
def vibration(sources: Sources, n_tracks: int, frequency: float, share: float) -> str:
    """Several tracks oscillate at one frequency, because of the apparatus or of a movie's compression."""
    return (
        f"{first_and_more(sources)}: {n_tracks} tracks all oscillate at {frequency:.3g} Hz, which makes up "
        f"{share:.0%} of their velocity's variance. The cause is probably vibration, lamp flicker or the "
        "compression of a movie, so this oscillation was not taken for a beat."
    )


@message(Severity.WARNING, "Do not publish the noise_ columns of these tracks, or use --remove-vibration.")
def noise_fit_on_apparatus(sources: Sources, n_tracks: int, n_fitted: int) -> str:
    """The fit behind the noise_ columns of cells.csv describes a vibration, and not the cell."""
    return (
        f"{first_and_more(sources)}: in {n_tracks} of {count(n_fitted, 'track')}, the noise_ columns of "
        "cells.csv describe a vibration of the apparatus, and not the cell. The column noise_on_apparatus "
        "marks those tracks."
    )


@message(Severity.NOTE, "See noise_at_bound in cells.csv before you publish the noise_ columns.")
def noise_fit_at_bound(sources: Sources, n_tracks: int, n_fitted: int) -> str:
    """In most cells, a value in the noise_ columns is only the limit of the range that the fit searched."""
    return (
        f"{first_and_more(sources)}: in {n_tracks} of {count(n_fitted, 'track')}, a value in the noise_ "
        "columns of cells.csv is not a measurement, because the fit stopped at the limit of its range."
    )


@message(Severity.WARNING, "modes.csv lists the oscillations. Look at the film to see which is the beat.")
def beat_ambiguous(sources: Sources, n_tracks: int, frequencies: Iterable[float]) -> str:
    """Some tracks show several unrelated oscillations, and it is unclear which of them is the beat."""
    return (
        f"{first_and_more(sources)}: {count(n_tracks, 'track')} showed several oscillations that could be "
        f"the beat, such as {listing(f'{hz:.3g}' for hz in frequencies)} Hz, so they have no "
        "beat_frequency."
    )


@message(Severity.NOTE, "tracks.csv still holds the positions as they were measured.")
def drift_removed(sources: Sources, speed: float, unit: str) -> str:
    """The objects that do not swim move together. That flow or drift was subtracted from all tracks."""
    return (
        f"{first_and_more(sources)}: the objects that do not swim all move together, at up to {speed:.2g} "
        f"{unit}/s. That flow or drift was subtracted before the cells were measured."
    )


@message(
    Severity.WARNING, "If the flow or drift was not steady, do not use the speeds from those recordings."
)
def drift_guessed(sources: Sources, share: float) -> str:
    """For part of a film, too little dirt is in view to show the flow or drift, so it was guessed."""
    return (
        f"{first_and_more(sources)}: up to {share:.0%} of the positions are from times when too little dirt "
        "was in view to show the flow or drift. For those times, the drift that was subtracted is a guess."
    )


@message(Severity.WARNING, "Do not conclude that these cells never stop. Their speed includes the pauses.")
def pauses_without_state(share: float) -> str:
    """The cells often pause, but the pauses could not be separated from swimming as a state."""
    return (
        f"states.csv: the cells nearly stop for {share:.0%} of the time, yet only one state is listed. No "
        "clear gap in speed separates the pauses from the swimming, so their duration was not measured."
    )


@message(Severity.WARNING, "Film for longer, so that more cells are seen to switch.")
def states_near_miss(p_value: float) -> str:
    """The test for a second state just failed, so the cells may switch between states that are not listed."""
    return (
        f"states.csv: only one state is listed, but there is a hint of a second ({p_clause(p_value)}). If "
        "the cells do switch, their measures mix both states, and the classes may be states of one kind of "
        "cell."
    )


@message(Severity.NOTE, "Film for longer if the cells may change their gait.")
def gaits_not_sought(fewest_beats: int) -> str:
    """The tracks hold too few beats to show whether a cell switches from one gait to another."""
    return (
        f"states.csv: most tracks last fewer than {fewest_beats} beats, which is too short to show a change "
        "of gait. Cells in different classes may therefore be one kind of cell in different gaits."
    )


@message(Severity.NOTE, "If it happens often, put the microscope on a steadier table.")
def knock(sources: Sources, n_steps: int, first_frame: int) -> str:
    """All tracks take the same sudden step, as when the stage is knocked. Those steps are left out."""
    return (
        f"{first_and_more(sources)}: all tracks jump together in {count(n_steps, 'step')}, as when the stage "
        f"is knocked. The first jump is at frame {first_frame}. Those steps were left out."
    )


@message(
    Severity.WARNING,
    "Look at the tracks for which the column motile or is_cell of cells.csv is empty. If lengths are in "
    "pixels, giving --pixel-size may settle some of them.",
)
def motile_share_uncertain(lowest: float, highest: float, n_undecided: int, n_unknown_looks: int) -> str:
    """Some tracks cannot show whether they swim, or some stationary objects may be either cells or dirt."""
    causes = []
    if n_undecided:
        causes.append(f"{count(n_undecided, 'track')} could be either motile or immotile")
    if n_unknown_looks:
        causes.append(f"{count(n_unknown_looks, 'stationary object')} could be either cells or dirt")
    return (
        f"cells.csv: the motile share may be anywhere from {lowest:.0%} to {highest:.0%}, because "
        f"{listing(causes)}."
    )


@message(Severity.WARNING, "Export the tracks again without smoothing.")
def smoothed_tracks(sources: Sources) -> str:
    """Another program seems to have smoothed the positions."""
    return (
        f"{first_and_more(sources)}: the positions look smoothed, as by a moving average. Noise can then "
        "pass for a beat, and trembling specks can pass for swimmers."
    )


@message(Severity.WARNING, "Track with sub-pixel precision.")
def rounded_tracks(sources: Sources) -> str:
    """The positions are rounded more coarsely than the cells move from frame to frame."""
    return (
        f"{first_and_more(sources)}: the positions seem to be rounded, for example to whole pixels, and most "
        "steps are smaller than the rounding. The turning rate is then too high, and a small beat is lost."
    )


@message(Severity.WARNING, "Track the camera's own file, or track the video again with --skip-repeats.")
def repeated_tracks(sources: Sources) -> str:
    """The tracks often repeat a position, as if the video showed frames twice."""
    return (
        f"{first_and_more(sources)}: the cells keep repeating their last position, as in a video that shows "
        "frames twice. That can pass for a beat, and it distorts the fitted model of their motion."
    )


@message(Severity.WARNING, "Track the camera's original files if you have them.")
def uneven_frames(sources: Sources, period: int) -> str:
    """Steps are too long or too short at regular intervals, as after a conversion of the frame rate."""
    return (
        f"{first_and_more(sources)}: every {period}th step of the cells is too long or too short, as when "
        "frames are dropped or repeated to convert a video to another rate. That rhythm is not taken for a "
        "beat, but it adds to the variation of the speed."
    )


@message(
    Severity.WARNING,
    "Look at the film. If it shows a flow, seal the chamber and let it rest before filming. If the dish was "
    "moved, leave that part of the film out.",
)
def one_way(sources: Sources) -> str:
    """Most cells move in the same direction as their neighbours, at the same time."""
    return (
        f"{first_and_more(sources)}: most cells move the same way as their neighbours, at the same time. "
        "If the cause is a flow or a moving dish, and not taxis, then that motion is included in every "
        "speed and straightness, and dirt may count as motile."
    )


@message(
    Severity.WARNING,
    "If these cells could beat that fast, do not use their beat frequency, and film at a higher rate.",
)
def beat_may_alias(sources: Sources, fps: float, fastest_beat: float) -> str:
    """The film is too slow for a flagellar beat, which would then appear at a false, lower frequency."""
    return (
        f"{first_and_more(sources)}: {fps:g} fps is too slow for a beat above {fastest_beat:.3g} Hz. "
        "Such a beat may appear at a false, lower frequency."
    )


@message(Severity.WARNING, "For speeds, use only the longer tracks.")
def beat_in_speed(
    sources: Sources, n_brief: int, n_tracks: int, beat: float, fewest_frames: int
) -> tuple[str, str]:
    """Many tracks are too short for the beat to be averaged out of their speed."""
    return (
        f"{first_and_more(sources)}: {n_brief} of {n_tracks} tracks are too short to average out a beat of "
        f"{beat:.2g} Hz, so their speed may include motion from the beat, and most have no turning "
        "rate.",
        f"For speeds, use the tracks of {fewest_frames} frames or more.",
    )


@message(Severity.WARNING, "Use --features motion or --model persistent.")
def too_slow_for_model(sources: Sources, fps: float, model: str, fastest_beat: float) -> str:
    """The film is too slow for the original paper's model, so only the mean squared velocity is compared."""
    return (
        f"{first_and_more(sources)}: {fps:g} fps is too slow for the {model} model: no beat below "
        f"{fastest_beat:.3g} Hz could be fitted, so the cells are compared only by their mean squared "
        "velocity, B."
    )


@message(Severity.WARNING, "Choose another --model.")
def poor_fit(
    sources: Sources, model: str, n_poor: int, n_fitted: int, better_model: str, affects_classes: bool
) -> tuple[str, str]:
    """The original paper's model, which gives the columns a, b, tau and omega, fits most cells badly."""
    reassurance = "" if affects_classes else f" {_NOT_THE_CLASSES}"
    return (
        f"{first_and_more(sources)}: the original paper's {model} model fits {n_poor} of {n_fitted} cells "
        f"badly, so its parameters in cells.csv say little about them.{reassurance}",
        f"Use --model {better_model}.",
    )


@message(Severity.NOTE, "Widen that parameter's bounds, or report only an upper limit for it.")
def fit_at_bound(sources: Sources, parameter: str, n_held: int, n_fitted: int) -> tuple[str, str]:
    """In most cells, a parameter of the original paper's model is only the limit of its allowed range."""
    return (
        f"{first_and_more(sources)}: in {n_held} of {n_fitted} cells, the column {parameter} of cells.csv is "
        "not a measurement, because the fit stopped at the limit of its allowed range.",
        f"Widen --{parameter}-bounds, or lengthen --fit-window."
        if parameter in ("tau", "omega")
        else f"It is too small to distinguish from zero, so report {parameter}_high as its upper limit.",
    )


@message(
    Severity.NOTE,
    "The fitted model is only a rough summary of their motion. See failed_checks in cells.csv.",
)
def failed_checks(sources: Sources, n_failing: Mapping[str, int], n_fitted: int) -> str:
    """Most cells do not swim steadily with normally distributed velocities, as the fitted model assumes."""
    failures = ", and ".join(f"{number} {_FAILED_CHECKS[check]}" for check, number in n_failing.items())
    return f"{first_and_more(sources)}: of {count(n_fitted, 'fitted cell')}, {failures}."


def _some_tracks(sources: Sources, n_left_out: int, n_tracks: int) -> str:
    return f"{first_and_more(sources)}: {n_left_out:,} of {count(n_tracks, 'track')}"


@message(Severity.NOTE, "Check their tracking, or film faster or longer.")
def tracks_too_short(sources: Sources, n_left_out: int, n_tracks: int) -> str:
    """Some tracks have too few frames to be compared with the others."""
    return f"{_some_tracks(sources, n_left_out, n_tracks)} had too few frames to be given a class."


@message(Severity.NOTE, "Check their tracking, or use --keep-contact.")
def tracks_too_many_gaps(sources: Sources, n_left_out: int, n_tracks: int) -> str:
    """Some tracks have too few successive frames in which the cell is seen and touches no other."""
    return f"{_some_tracks(sources, n_left_out, n_tracks)} had too many gaps or contacts to be measured."


@message(Severity.NOTE, "If they are cells and you want them classified, use --stuck-msd 0.")
def tracks_stuck(sources: Sources, n_left_out: int, n_tracks: int) -> str:
    """Many tracks stay in place."""
    return f"{_some_tracks(sources, n_left_out, n_tracks)} stayed in place, as dirt and stuck cells do."


@message(Severity.NOTE, "If they are cells and you want them classified, use --stuck-msd 0.")
def tracks_immotile(sources: Sources, n_left_out: int, n_tracks: int) -> str:
    """Many tracks only tremble."""
    return f"{_some_tracks(sources, n_left_out, n_tracks)} only trembled, as specks and dead cells do."


@message(Severity.WARNING, "Try --model persistent.")
def tracks_no_memory_kernel(sources: Sources, n_left_out: int, n_tracks: int) -> str:
    """The original paper's model could not be fitted to some tracks."""
    return f"{_some_tracks(sources, n_left_out, n_tracks)} could not be fitted by the original paper's model."
