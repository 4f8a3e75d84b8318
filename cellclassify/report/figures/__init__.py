"""The figures, with a module for each section of the report."""

from cellclassify.report.figures import behaviour, classes, conditions, motion, orientation, tracks

SECTIONS = {
    "conditions": (
        conditions.superplots,
        conditions.effects,
        conditions.condition_shares,
        motion.condition_msd,
        motion.condition_vacf,
        motion.condition_kernel,
        conditions.condition_parameters,
    ),
    "tracks": (tracks.frames, tracks.trajectories, tracks.track_lengths),
    "behaviour": (behaviour.timecourse, behaviour.directions),
    "classes": (classes.measures, classes.parameters, classes.comparisons),
    "motion": (motion.msd, motion.vacf, motion.kernel, motion.spectrum, motion.velocities, classes.noise_fit),
    "orientation": (orientation.axis_errors, orientation.orientation),
}
_LEADING = (classes.overview, motion.class_kernels, conditions.condition_speed, conditions.condition_times)
PLOTS = (*_LEADING, *(plot for plots in SECTIONS.values() for plot in plots))
