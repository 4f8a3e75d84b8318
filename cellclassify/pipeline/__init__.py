"""The stages of a run, from the inputs to the results folder. Start reading at `run.run_pipeline`."""
