"""Which figures there are, and in which section of the page."""

from cellclassify.report.figures import (
    behaviour,
    conditions,
    curves,
    frames,
    measures,
    orientation,
    parameters,
    paths,
    superplots,
    velocities,
)

SECTIONS = {
    "conditions": (
        superplots.superplots,
        conditions.effects,
        superplots.condition_shares,
        conditions.condition_msd,
        conditions.condition_vacf,
        conditions.condition_kernel,
        superplots.condition_parameters,
    ),
    "tracks": (frames.frames, paths.trajectories, paths.track_lengths),
    "behaviour": (behaviour.timecourse, behaviour.directions),
    "classes": (measures.measures, parameters.parameters, parameters.comparisons),
    "motion": (
        curves.msd,
        curves.vacf,
        curves.kernel,
        curves.spectrum,
        velocities.velocities,
        parameters.noise_fit,
    ),
    "orientation": (orientation.axis_errors, orientation.orientation),
}
OF_PATHS = (paths.trajectories, velocities.velocities, orientation.orientation)
PLOTS = (
    measures.overview,
    curves.class_kernels,
    superplots.condition_speed,
    behaviour.condition_times,
    *(plot for plots in SECTIONS.values() for plot in plots),
)
