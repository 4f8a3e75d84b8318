"""What is drawn over the footage, in the viewer, in the report and in an exported movie.

`loading` reads videos and tracks from a results folder. `geometry` turns the tracks into shapes. The viewer,
the report and the movie share those shapes, so they show the same marks. `movie` draws the shapes into an
MP4, with `painting`. `typical` chooses the cells that represent each class, state and condition, and `clips`
draws a short clip of each cell.
"""
