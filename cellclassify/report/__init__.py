"""The report of a run, and its figures one by one.

Each `plot_*` function takes `Results` and returns a matplotlib Figure, or raises InputError if the results
lack what the figure shows.

The module `run` prepares the data, and `figures` turns them into a `Chart` for each figure. `svg` draws a
chart for the HTML page, which `page` assembles. `export` draws the same chart with matplotlib.
"""

from cellclassify.report.figures import behaviour, classes, conditions, motion, tracks
from cellclassify.report.page import save_figures, write_report
from cellclassify.report.plot import WITH_CONDITIONS, WITH_TIMES

plot_overview = classes.overview.as_function()
plot_class_kernels = motion.class_kernels.as_function()
plot_frames = tracks.frames.as_function()
plot_trajectories = tracks.trajectories.as_function()
plot_track_lengths = tracks.track_lengths.as_function()
plot_timecourse = behaviour.timecourse.as_function()
plot_directions = behaviour.directions.as_function()
plot_measures = classes.measures.as_function()
plot_parameters = classes.parameters.as_function()
plot_comparisons = classes.comparisons.as_function()
plot_msd = motion.msd.as_function()
plot_vacf = motion.vacf.as_function()
plot_kernel = motion.kernel.as_function()
plot_spectrum = motion.spectrum.as_function()
plot_velocities = motion.velocities.as_function()
plot_noise_fit = classes.noise_fit.as_function()
plot_axis_errors = tracks.axis_errors.as_function()
plot_orientation = tracks.orientation.as_function()
plot_condition_speed = conditions.condition_speed.as_function(WITH_CONDITIONS)
plot_superplots = conditions.superplots.as_function(WITH_CONDITIONS)
plot_condition_shares = conditions.condition_shares.as_function(WITH_CONDITIONS)
plot_condition_parameters = conditions.condition_parameters.as_function(WITH_CONDITIONS)
plot_effects = conditions.effects.as_function(WITH_CONDITIONS)
plot_condition_msd = motion.condition_msd.as_function(WITH_CONDITIONS)
plot_condition_vacf = motion.condition_vacf.as_function(WITH_CONDITIONS)
plot_condition_kernel = motion.condition_kernel.as_function(WITH_CONDITIONS)
plot_condition_times = conditions.condition_times.as_function(WITH_TIMES)

__all__ = [
    "plot_axis_errors",
    "plot_class_kernels",
    "plot_comparisons",
    "plot_condition_kernel",
    "plot_condition_msd",
    "plot_condition_parameters",
    "plot_condition_shares",
    "plot_condition_speed",
    "plot_condition_times",
    "plot_condition_vacf",
    "plot_directions",
    "plot_effects",
    "plot_frames",
    "plot_kernel",
    "plot_measures",
    "plot_msd",
    "plot_noise_fit",
    "plot_orientation",
    "plot_overview",
    "plot_parameters",
    "plot_spectrum",
    "plot_superplots",
    "plot_timecourse",
    "plot_track_lengths",
    "plot_trajectories",
    "plot_vacf",
    "plot_velocities",
    "save_figures",
    "write_report",
]
