"""The report of a run, and its figures one by one. See docs/api.md.

Each `plot_*` function takes `Results` and returns a matplotlib Figure, or raises InputError if the results
lack what the figure shows.
"""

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
from cellclassify.report.page import write_report
from cellclassify.report.saving import save_figures

plot_overview = measures.overview.as_function()
plot_class_kernels = curves.class_kernels.as_function()
plot_frames = frames.frames.as_function()
plot_trajectories = paths.trajectories.as_function()
plot_track_lengths = paths.track_lengths.as_function()
plot_timecourse = behaviour.timecourse.as_function()
plot_directions = behaviour.directions.as_function()
plot_measures = measures.measures.as_function()
plot_parameters = parameters.parameters.as_function()
plot_comparisons = parameters.comparisons.as_function()
plot_msd = curves.msd.as_function()
plot_vacf = curves.vacf.as_function()
plot_kernel = curves.kernel.as_function()
plot_spectrum = curves.spectrum.as_function()
plot_velocities = velocities.velocities.as_function()
plot_noise_fit = parameters.noise_fit.as_function()
plot_axis_errors = orientation.axis_errors.as_function()
plot_orientation = orientation.orientation.as_function()
plot_condition_speed = superplots.condition_speed.as_function(needs_conditions=True)
plot_superplots = superplots.superplots.as_function(needs_conditions=True)
plot_condition_shares = superplots.condition_shares.as_function(needs_conditions=True)
plot_condition_parameters = superplots.condition_parameters.as_function(needs_conditions=True)
plot_effects = conditions.effects.as_function(needs_conditions=True)
plot_condition_msd = conditions.condition_msd.as_function(needs_conditions=True)
plot_condition_vacf = conditions.condition_vacf.as_function(needs_conditions=True)
plot_condition_kernel = conditions.condition_kernel.as_function(needs_conditions=True)
plot_condition_times = behaviour.condition_times.as_function(needs_times=True)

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
