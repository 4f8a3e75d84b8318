"""From the paths that a user names to a results folder. Start reading at `run.run_pipeline`.

`discover` finds the inputs, and `plan` settles what earlier results change about the run. `gather` gets each
input's tracks from the `cache`, or by `reading` it. `cell_tables` measures and classifies the cells,
`population` follows them over time, and `writing` adds the tables of frames and the report. `workers` shares
the work among processes. `in_memory` takes the same stages without a results folder.
"""
