"""Reading the user's files. `video` reads frames, `tables` reads tracks, and `source` describes an input."""
