"""What is drawn over the footage, in the viewer, in the report and in an exported movie.

`loading` reads videos and tracks from a results folder, and `geometry` turns the tracks into the marks that
all three show. `movie` draws those marks into an MP4, and `clips` films typical cells. Both use `painting`.
"""
