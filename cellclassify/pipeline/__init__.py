"""From the paths that a user names to a results folder. Start reading at `run.run_pipeline`.

`discover` finds the inputs, and `plan` adapts the run to any earlier results. `gather` gets each input's
tracks from the `cache`, or by `reading` it. `cell_tables` measures and classifies the cells, `population`
follows them over time, and `writing` adds the tables of frames and the report. `workers` shares the work
among processes. `in_memory` runs the same stages without a results folder.
"""
