"""Detection finds the objects in single frames, and measures each as an ellipse.

`background` estimates the scene without its cells. `detector` subtracts that and thresholds the rest,
`watershed` splits cells that touch, and `outline` measures the result. `masks` reads label images instead.
`timestamp_mask` hides a burnt-in clock.

The other modules choose a detector for the video. `candidates` tries one for each scale and sign of contrast,
and scores what it finds. `kinds` tests whether the objects can be linked into tracks, and `bodies` tests
whether they are only parts of larger cells. `selection` decides on that evidence.
"""
