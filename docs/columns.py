"""What each table of a results folder holds, column by column.

This is the one place that describes the columns. generate.py writes files.md from it, and a test
checks it against the tables that runs really write. Columns that share a description are separated by commas,
and `*` stands for any text.
"""

from typing import NamedTuple


class Table(NamedTuple):
    """The description of one CSV file."""

    about: str
    columns: dict[str, str]


_TRACK = {"source, track_id": "The recording, and the track's number in it."}
_CONDITION = {"condition, replicate, time": "The condition, the replicate and any time point, as given."}
_MEAN_CURVES = {
    "lag, t": "The time lag, in frames and in seconds.",
    "msd, vacf, kernel": "The mean MSD and VACF of the cells, and the memory kernel of that VACF.",
    "n_cells": "The number of cells that reach this lag.",
}

_MAIN_CELL_COLUMNS = {
    "source": "The recording.",
    "track_id": "The track's number in that recording.",
    "status": "`ok`, or the reason why the track has no class.",
    "label": "The name of the cell's class.",
    "confidence": "How well the cell fits its class, from 0 to 1. It is low for a cell that lies between two "
    "classes or far from its own. It says nothing about the number of classes.",
    "motile": "Whether the cell swims. It is empty if the track is too short to tell.",
    "speed": "The mean speed along the path, with the beat, the roll and the localization noise taken out. "
    "Rests count as zero. For a helix of about six turns or more, it is the speed along the axis.",
    "straightness": "The distance from start to end, divided by the length of the path. It falls as a track "
    "gets longer, so compare tracks of similar duration.",
    "turning_rate": "The mean angle between successive steps, divided by their duration, in rad/s. That "
    "duration is the same for all tracks of a run, and is `analysis.turning_time` in run.json.",
    "beat_frequency": "The frequency at which the flagella rock the cell. It is empty if no beat was found.",
}

_FURTHER_CELL_COLUMNS = {
    **_CONDITION,
    "n_frames": "The number of frames in which the cell was measured.",
    "size": "The median of √(major × minor).",
    "speed_variation": "The standard deviation of the speed along the path, divided by its mean.",
    "step_speed": "The mean speed from frame to frame, which includes the beat and the noise.",
    "beat_amplitude": "The amplitude of a sine wave that has the variance of the beat.",
    "roll_frequency": "The frequency of the helix, or of the body's spin.",
    "persistence_time": "The time in which the cell forgets its velocity. A value far above the track's "
    "duration means only that the cell hardly turned in this track. It is empty if the track cannot tell it "
    "to within a factor of 100.",
    "position_noise": "The localization error of each coordinate, from the fitted GLE.",
    "*_low, *_high": "The 95% interval of the column of that name. It covers the sampling error of this one "
    "track. An end that equals a bound of the fit means that the data set no limit on that side.",
    "run_speed": "The mean speed during runs. This and the next two are empty if there is only one state.",
    "tumble_rate": "The number of tumbles and reversals for each second of running.",
    "switch_rate": "The number of changes of state a second.",
    "is_cell": "False for a still object that looks unlike the swimmers, and is taken for dirt. It is empty "
    "if looks cannot tell, and the object then counts as a cell.",
    "cell_id": "The `track_id` of the longest track that may belong to the same cell.",
    "presence": "The fraction of the recording that the track lasts, which is its weight in every share.",
    "cluster": "The number of the class. The slowest class is 0, unless a classifier gave the numbers.",
    "known_label": "Your own label, from `--labels`.",
    "label_by_user, automatic_label": "A class that you set by hand, and the one that had been found.",
    "xmeans_cluster": "The cluster that the paper's X-means procedure gives.",
    "B_cluster, pca_cluster, kernel_cluster, size_cluster": "For comparison, the clusters that k-means finds "
    "in B alone, in two principal components of the direct fit, in the kernel without B, and in the size.",
    "a, b, tau, omega, B": "The parameters of the paper's direct fit, in 1/s, 1/s², s, rad/s and µm²/s². "
    "They depend on the frame rate and on the noise.",
    "fit_status": "`ok`, or why there is no direct fit. That fit needs about 0.4 s at 500 fps.",
    "r2, poor_fit": "The R² of the direct fit, and whether the fit is too poor to use.",
    "at_bound": "The parameters that ended on a bound of the fit, and so were not measured.",
    "vacf_frequency": "The frequency at which the direct fit's VACF oscillates. Noise raises it, so use "
    "`beat_frequency` for the beat.",
    "model_diffusivity": "The diffusivity that the direct fit predicts, in µm²/s.",
    "stiffness": "With `--confined`, the stiffness of the trap, in 1/s².",
    "msd_exponent": "The slope of log MSD at long lags. It is 1 for diffusion and 2 for straight swimming.",
    "diffusivity": "Half the slope of the MSD at long lags, in µm²/s. Use it only if the exponent is near 1.",
    "gaussian_distance": "The Kolmogorov distance of the standardized velocities from a normal distribution.",
    "stationary_distance": "The largest such distance between the speeds in the track's three thirds.",
    "msd_error": "The median relative error of the MSD that the direct fit predicts.",
    "failed_checks": "Which of these three checks failed. A failed check does not exclude the cell.",
    "noise_a, noise_b, noise_tau, noise_omega, noise_B, sigma_loc": "The parameters of the paper's noise "
    "fit, and its localization error. Use them only if `noise_at_bound` is empty and `noise_on_apparatus` is "
    "false.",
    "noise_r2, noise_poor_fit, noise_at_bound, noise_vacf_frequency, noise_model_diffusivity": "As above, "
    "for the noise fit.",
    "noise_on_apparatus": "Whether the noise fit describes a vibration instead of the cell.",
}

TABLES = {
    "cells.csv": Table(
        "It has a row for each track. **Most people need only the first ten columns below.**",
        _MAIN_CELL_COLUMNS | _FURTHER_CELL_COLUMNS,
    ),
    "tracks.csv": Table(
        "It has a row for each frame in which a cell was measured. The other numeric columns of an imported "
        "table follow under their own names.",
        {
            **_TRACK,
            "frame, t": "The time from the start, in frame intervals and in seconds.",
            "x, y, z": "The cell's centre. In a video, y grows downwards. Only a table can supply z.",
            "x_px, y_px": "The centre as column and row. The middle of the first pixel is (0, 0).",
            "major, minor": "The full lengths of the axes of the cell's ellipse. They depend on "
            "`--threshold`, and include some of a phase-contrast halo.",
            "orientation": "The direction of the long axis, from x towards y. The head is chosen from the "
            "motion, so this cannot show that a cell swims head first.",
            "length_unit": "`um`, or `px` if the pixel size is unknown.",
            "contact": "1 where the cell touches another. The analysis leaves these frames out.",
            "precision": "The standard deviation that image noise gives `x` and `y`. It does not cover "
            "changes of shape, or the pull of a neighbour's halo.",
            "contrast": "The cell's grey level minus that of its background, corrected for uneven light.",
            "wild": "1 where the step into this row is left out, as a stage jump or a tracking error.",
            "video_frame": "The index of the frame in the file, if frames were dropped or skipped.",
            "measured_track_id": "The track's number before your edits.",
            "excluded_by_user": "1 for a track that you excluded.",
            "original_track_id": "The track's number in the input, which daughter cells share.",
        },
    ),
    "effects.csv": Table(
        "It has a row for each measure and condition, and is written when conditions are compared.",
        {
            "measure": "The column of replicates.csv that is compared.",
            "condition, control, time": "What is compared with what, and at which time point.",
            "effect, effect_low, effect_high": "The effect and its 95% interval.",
            "effect_kind": "Whether the effect is a `ratio` or a `difference`.",
            "value, control_value": "The robust mean of each side's replicates. For a ratio it is geometric.",
            "p_value, p_adjusted": "The p-value, before and after the correction for all rows of the table.",
            "n_replicates, n_control_replicates": "The number of replicates on each side.",
            "paired": "Whether the test paired the replicates of the same name.",
            "note": "Why the row has no test, or why it should be doubted.",
        },
    ),
    "replicates.csv": Table(
        "It has a row for each replicate, and is written when conditions are compared. A column that is "
        "named as in cells.csv holds the median of the motile cells, or their mean for a rate of events. "
        "For `persistence_time` it holds their harmonic mean.",
        {
            **_CONDITION,
            "n_recordings, n_tracks, n_cells": "How much the replicate holds.",
            "motile, share_*": "The share of the cells that are motile, and that are in each class.",
            "response": "With `--stimulus`, the speed after the stimulus divided by that before it.",
            "fps, position_noise, n_frames, left_out": "What could confound a comparison: the frame rate, "
            "the median noise and track length, and the share of the tracks that were left out.",
        },
    ),
    "timecourse.csv": Table(
        "It has about 40 rows for each recording, one for each bin of time.",
        {
            "source, part": "The recording, and its part if it holds several conditions or replicates.",
            "t": "The middle of the bin.",
            "n_cells": "The mean number of cells in view.",
            "speed": "The median speed of the motile cells.",
            "relative_speed": "The speed of each cell relative to its own mean, pooled over the cells. "
            "Unlike `speed`, it hardly changes when fast cells leave the view.",
            "motile": "The share of the cells that are swimming at this time.",
            "direction_index, direction": "The length, from 0 to 1, and the angle of the mean heading.",
        },
    ),
    "directions.csv": Table(
        "It has a row for each motile track.",
        {
            **_TRACK,
            "duration": "The time for which its heading was measured.",
            "direction_index, direction": "The length, from 0 to 1, and the angle of its mean heading.",
        },
    ),
    "states.csv": Table(
        "It has a row for each state.",
        {
            "state": "`steady` if there is only one state. Otherwise `run` is the state in which cells "
            "travel furthest, and the others are named `stop`, `tumble`, `reversal`, `slow` or `fast`. "
            "States that differ only in their beat or their turning are `gait 1` and `gait 2`.",
            "share, share_low, share_high": "The share of the cells in this state, and its 95% interval.",
            "dwell_time": "The mean time for which a cell stays in it.",
            "speed": "The mean speed in it.",
            "beat_frequency, beat_amplitude, roll_frequency, persistence_time": "Medians of the GLE, fitted "
            "to its longest segments. They are empty if those are too short.",
            "n_segments": "The number of its rows in segments.csv.",
        },
    ),
    "segments.csv": Table(
        "It has a row for each stretch that a motile track spends in one state.",
        {
            **_TRACK,
            "state": "The name of the state.",
            "t_start, t_end": "The segment holds the rows of tracks.csv with `t_start` ≤ `t` < `t_end`.",
            "measured_time": "Its duration, without gaps and without the very ends of the track.",
            "speed": "The mean speed in it.",
            "turn": "The angle between the cell's course before the segment and its course after it.",
        },
    ),
    "casa.csv": Table(
        "It has a row for each track, and is written with `--casa`. The average path is the moving mean of "
        "`--casa-window` frames.",
        {
            **_TRACK,
            "VCL": "The speed along the measured path.",
            "VSL": "The distance from the first position to the last, divided by the time between them.",
            "VAP": "The speed along the average path.",
            "LIN, STR, WOB": "VSL / VCL, VSL / VAP and VAP / VCL. The last two can slightly exceed 1, "
            "because the average path lacks half a window at each end.",
            "ALH": "The width of the head's swing, which is twice its mean peak distance from that path.",
            "BCF": "How often a second the head crosses the average path. A full swing crosses it twice.",
            "motile": "Whether VAP is at least `--casa-motile-vap`.",
            "progressive": "Whether it also reaches `--casa-progressive-vap` and `--casa-progressive-str`.",
        },
    ),
    "modes.csv": Table(
        "It has a row for each mode of each track's fitted GLE.",
        {
            **_TRACK,
            "mode": "The mode's number within the track.",
            "kind": "`persistent`, `beat`, `harmonic`, `roll`, `apparatus` or `other`.",
            "frequency": "The mode's frequency. A row without one is jitter beyond the precision of the "
            "tracking, such as a beat that is too fast for the frame rate.",
            "rms_velocity": "Its root mean square velocity.",
            "decay_time": "The time in which it loses its phase or its direction.",
        },
    ),
    "curves.csv": Table(
        "It has a row for each track and time lag. Every curve is that of one coordinate.",
        {
            **_TRACK,
            "lag, t": "The time lag, in frames and in seconds.",
            "msd, vacf, kernel": "The measured MSD, VACF and memory kernel, in µm², µm²/s² and 1/s².",
            "gle_kernel": "The memory kernel of the fitted GLE, without noise and vibration.",
            "*_model": "What the fitted GLE predicts for the measured curve, with its sampling and noise.",
            "*_fit, *_noise_fit": "The curves of the paper's direct fit and of its noise fit.",
        },
    ),
    "class_curves.csv": Table(
        "It has a row for each class and time lag.",
        {
            "cluster, label": "The number and the name of the class.",
            **_MEAN_CURVES,
            "gle_kernel": "The mean memory kernel of the fitted GLEs. This is the kernel to publish.",
            "*_model, *_noise_fit": "As in curves.csv, for the mean of the class.",
        },
    ),
    "replicate_curves.csv": Table(
        "It has a row for each replicate and time lag, and is written when conditions are compared. It "
        "averages the half of the cells that stay in view longest.",
        _CONDITION | _MEAN_CURVES,
    ),
    "features.csv": Table(
        "It has a row for each track, with the features by which cells are compared. The number at the end "
        "of a name is the duration of a step, as a multiple of the shortest time scale.",
        {
            **_TRACK,
            "a, b, tau, omega, B, kernel_*": "The features of `--features paper`, as far as the model has "
            "them. With `--model free` they are B and the kernel's Laplace transform at a few time scales.",
            "gle_speed_*, gle_persistence_*": "From the fitted GLE, the root mean square speed over a step "
            "and the correlation of successive steps.",
            "rms_speed_*, persistence_*": "The same two, measured directly.",
            "beat, rocking": "The beat's frequency, and the root mean square velocity near that frequency.",
            "sideways": "The beat's mean squared velocity across the path, minus that along it.",
            "disturbed": "The share of the track's frames that were left out, as during a contact.",
            "speed_*": "The mean length of a step, divided by its duration.",
            "variation_*, change_*": "The spread of the step lengths, and their mean change from one step to "
            "the next, relative to their mean.",
            "pause_*, middle_*": "The lowest decile and the median of those lengths, relative to their mean.",
            "turn_*, run_turn_*": "The mean angle between steps. The second gives long steps more weight.",
            "circling_*": "How far all turns go to the same side.",
            "curl_*": "How far each turn goes to the same side as the one before.",
            "noise_*, steps_*": "The share of the squared steps that is noise, and the number of steps. "
            "These only decide which time scales are used.",
        },
    ),
    "spectrum.csv": Table(
        "It has a row for each frequency.",
        {
            "frequency": "The frequency.",
            "power, power_high": "The power of the velocity in a typical cell, and in the strongest cells.",
        },
    ),
    "orientation.csv": Table(
        "It has a row for each track, and compares the cell's long axis with its running-average velocity V.",
        {
            **_TRACK,
            "orientation_from": "`measured`, or `inferred` from the motion for a track without ellipses. An "
            "inferred orientation is never compared.",
            "axis_error_deg": "The median angle between the axis and V. It is 0 for a cell that swims along "
            "its axis, 45 if the two are unrelated, and 90 for one that moves sideways.",
            "bias_deg": "The circular mean of the signed angle, which is positive from x towards y.",
            "circular_correlation": "Fisher and Lee's correlation of the doubled angles. It ignores a "
            "constant offset and is low for a cell that hardly turns, so read the error first.",
            "lag": "The time by which V trails the axis when the two agree best.",
            "best_averaging_time": "The averaging time with which they agree best. It is searched from 1/16 "
            "to 16 times `--averaging-time`, and a value at either end is only a bound.",
            "n_frames, n_compared": "The number of all frames, and of those that were compared.",
            "n_no_axis, n_run_in, n_too_round, n_too_slow": "The frames that were left out because there was "
            "no ellipse, V had not yet settled, the cell was too round, or it was too slow.",
        },
    ),
    "running_average.csv": Table(
        "It has a row for each row of tracks.csv.",
        {
            **_TRACK,
            "frame, t": "As in tracks.csv.",
            "vx, vy, direction": "The running-average velocity V, and its direction.",
            "rx, ry": "The integral of V, which is the path without the rocking of each beat.",
            "orientation, inferred": "The orientation, and whether it was inferred from V.",
            "compared, error_deg": "Whether the frame was compared, and its signed angle between axis and V.",
        },
    ),
}
