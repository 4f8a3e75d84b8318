"""The figures, and the section of the report in which each stands."""

from cellclassify.report.figures import behaviour, classes, conditions, motion, tracks

SECTIONS = {
    "conditions": [
        conditions.superplots,
        conditions.effects,
        conditions.condition_shares,
        motion.condition_msd,
        motion.condition_vacf,
        motion.condition_kernel,
        conditions.condition_parameters,
    ],
    "tracks": [tracks.frames, tracks.trajectories, tracks.track_lengths],
    "behaviour": [behaviour.timecourse, behaviour.directions],
    "classes": [classes.measures, classes.parameters, motion.class_kernels, classes.comparisons],
    "motion": [motion.msd, motion.vacf, motion.kernel, motion.spectrum, motion.velocities, classes.noise_fit],
    "orientation": [tracks.axis_errors, tracks.orientation],
}
_LEADING = [classes.overview, conditions.condition_speed, conditions.condition_times]
PLOTS = [*_LEADING, *(plot for plots in SECTIONS.values() for plot in plots)]
