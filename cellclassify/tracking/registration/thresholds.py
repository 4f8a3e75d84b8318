"""The tuned thresholds of template registration.

Those of the compiled loops are at the top of `lucas_kanade` and `template`, and must stay there. numba builds
constants into the machine code, and renews its cache only when a function's own file changes.

Origin: every value was set by hand on the videos and simulations used in development.
benchmarks/tracking_accuracy.py measures the values together, but none of them was chosen by a benchmark.
"""


# --- A cell's template (cell.py) ---

# A template extends this many pixels beyond the outline, so that it includes the whole edge.
TEMPLATE_MARGIN_PX = 3
# The template is averaged over this many frames, so that the cell's appearance may change slowly.
TEMPLATE_MEMORY = 200
# Once it is that old, only one frame in this many is added to it.
UPDATE_INTERVAL = 3
# The outline is measured in the mean of at least this many frames.
MIN_OUTLINE_FRAMES = 4
# A cell is searched for within this fraction of its width. The smaller value applies beside a neighbour, so
# that the search cannot reach that neighbour.
SEARCH_RADIUS = 0.65
CROWDED_SEARCH_RADIUS = 0.3
# A neighbour disturbs the image out to this many times its own outline, and the points that it covers keep
# this fraction of their weight.
NEIGHBOUR_HALO = 1.5
COVERED_WEIGHT = 0.01
# A cell's axes and the offset of its centre are averaged over this many blocks.
SMOOTHING_BLOCKS = 5
# An outline whose length over width is below this does not show the cell's orientation.
MIN_ELONGATION = 1.05

# --- Tracking through a block (tracker.py) ---

# A detection confirms a cell if their positions and sizes agree to this fraction of the cell's size.
DETECTION_TOLERANCE = 0.25
# A new cell whose template matches in fewer frames than this is left to detection and linking.
MIN_REGISTERED_FRAMES = 6
# A cell is given up when it overlaps another by more than this fraction of the narrower one's width.
MAX_OVERLAP = 0.4
# Contact is tested once in this many frames, since cells move little in between.
CONTACT_INTERVAL = 4
# One cell may hide another completely for this many blocks. After that, the other is taken to be gone.
MAX_HIDDEN_BLOCKS = 6
# A lost cell has merged with a detection if it was last seen within this fraction of its size of it.
MERGE_MARGIN = 0.25
