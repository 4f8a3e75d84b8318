"""Reading the user's files. `video` gives frames, `tables` gives tracks, and a `source` opens either."""
