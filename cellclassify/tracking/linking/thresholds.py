"""The tuned thresholds of linking.

A cell's size is the diameter of a disc with the same area. Its length and width are the axes of its ellipse.

Origin: every value was set by hand on the videos and simulations used in development.
benchmarks/tracking_crowds.py measures the values together, but none of them was chosen by a benchmark.
"""


# --- The motion and appearance models (links.py) ---

# Even at rest, a cell's centre moves by this fraction of its size from one frame to the next.
POSITION_JITTER = 0.15
# This fraction of all steps continues the course of the step before.
PERSISTENT_SHARE = 0.7
# Such a step deviates from the step before by this fraction of that step's length.
PERSISTENT_SCATTER = 0.25
# The other steps, of a cell that tumbles, stops or diffuses, scatter about zero by this fraction of it.
RANDOM_SCATTER = 0.7
# The length of a track's first step is log-uniform over this many doublings.
STEP_OCTAVES = 8
# These are a cell's typical changes from one frame to the next, as natural logarithms.
SIZE_CHANGE = 0.1
CONTRAST_CHANGE = 0.2
SHAPE_CHANGE = 0.2

# --- Choosing links (links.py) ---

# Each detection is compared with this many nearest detections of the next frame.
LINK_NEIGHBOURS = 6
# In that search, sizes that differ by a factor of e count as a distance of this many cell sizes.
SIZE_AS_DISTANCE = 4
# This is the prior probability that a track ends in a given frame, and also that it begins.
TRACK_END_PRIOR = 0.15
# Where the camera dropped frames, consecutive frames are several intervals apart, and a link spans at most
# this many. Batches overlap by as many frames, so that every link is weighed with the steps around it.
LINK_WINDOW = 4
# The search radius is this many times the longest step that a cell sustains for three frames.
SEARCH_RADIUS_FACTOR = 2
# Belief propagation runs for this many iterations.
BELIEF_ROUNDS = 12
# A link is made only if its probability is higher than this.
MIN_LINK_PROBABILITY = 0.75
# Two links are made only if they are this many times as likely as the two with their targets swapped.
MIN_ODDS_AGAINST_SWAP = 8

# --- Gap closing (gap_closing.py) ---

# The end of a track is compared with this many starts for each doubling of the gap's length.
GAP_NEIGHBOURS = 4
# Gaps are searched for up to this length, in frames.
MAX_GAP_FRAMES = 1024
# A gap of up to this many frames is exempt from the next two limits. Velocities are averaged over at least as
# many frames.
SHORT_GAP_FRAMES = 3
# Beyond that, a gap lasts at most this many times as long as the longer of the two tracks.
MAX_GAP_PER_TRACK_FRAME = 2
# A cell may be expected to swim at most this many of its lengths during a gap.
MAX_GAP_TRAVEL = 4
# It may miss its predicted position by this fraction of its length plus the distance that it swam.
MAX_GAP_DEVIATION = 0.5
# Appearances are compared this many frames away from the gap, where nothing distorts the cell yet.
APPEARANCE_OFFSET = 3
# These are the prior odds against closing a gap. They also cap the evidence from the course after it.
GAP_PRIOR_ODDS = 3
# Gap closing runs this many times, because joined tracks are longer and may then close longer gaps.
GAP_CLOSING_ROUNDS = 2

# --- Contact and merging (contact.py) ---

# Outlines are blurred, so cells are in contact if their gap is below this fraction of the narrower width.
CONTACT_GAP = 0.2
# A detection still holds two cells while its size exceeds the larger cell's by this factor.
MERGED_SIZE_FACTOR = 1.12
# Judged by its own track alone, it must also exceed the median size by this many standard deviations.
MERGED_SIZE_Z = 5
# A track with fewer frames than this may be a fragment of a cell, and is no evidence of a merge.
MIN_MERGING_FRAMES = 3
# An object below this fraction of another's size hardly moves that one's centre when they merge.
MIN_MERGING_SIZE = 0.55
