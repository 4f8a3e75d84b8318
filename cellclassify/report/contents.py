"""Which figures there are, and in which section of the page."""

from cellclassify.report.figures import curves, frames, measures, orientation, parameters, paths, velocities

SECTIONS = {
    "tracks": (frames.frames, paths.trajectories, paths.track_lengths),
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
PLOTS = (measures.overview, *(plot for plots in SECTIONS.values() for plot in plots))
