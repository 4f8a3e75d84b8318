"""Drawing tracks over their video, for the viewer, the report and exported movies.

`loading` reads videos and tracks from a results folder. `geometry` turns the tracks into marks, which are the
outlines, arrows, trails and labels of the cells. `movie` draws the marks on a whole video, and `clips` makes
short close-ups of typical cells. Both draw their lines and text with `painting`.
"""
