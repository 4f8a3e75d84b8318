"""What is drawn over the footage, in the viewer, in the report and in an exported movie.

`loading` reads videos and tracks from a results folder. `geometry` turns the tracks into shapes, which all
three share, so they show the same marks. `movie` draws those shapes into an MP4, with `painting`. `typical`
chooses the cells that stand for each class, state and condition, and `clips` films them.
"""
