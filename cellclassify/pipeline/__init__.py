"""From the paths that a user names to a results folder. Start reading at `run.run_pipeline`."""
