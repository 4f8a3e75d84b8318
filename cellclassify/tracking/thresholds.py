"""The tuned thresholds of sampling, drift, filtering and the self-check.

Each subpackage has a `thresholds` module of its own. A point is a pixel of a reduced frame (see `images`).

Origin: unless its comment says that it comes from theory, each value was set by hand on the videos and
simulations used in development. The benchmarks/tracking_*.py scripts measure the values together, but none of
them was chosen by a benchmark.
"""


# --- Sampling frames (frames.py, parameters.py) ---

# The detectors are chosen on this many frames from all over the video, and this many consecutive ones.
N_SCATTERED_FRAMES = 11
N_CONSECUTIVE_FRAMES = 8
# If no cells are found, frames are sampled up to this many times, because a single fast cell may be absent
# from the first samples.
SAMPLING_ATTEMPTS = 3

# --- Changes of the light (light.py) ---

# The light has changed if this share of the frame changes by this fraction of the grey level.
MIN_RELIT_SHARE = 0.15
MIN_LIGHT_CHANGE = 0.05
# A sudden change is this many times the flicker, and takes no more than this many frames.
SUDDEN_FACTOR = 3
# The cells fade if their contrast changes by this factor, and this share of all pairs of sampled frames agree
# on the direction. From theory: 11 frames in random order reach that share once in 100 times.
MIN_FADING = 1.5
MIN_FADING_AGREEMENT = 0.8

# --- The pass over the video (scan.py) ---

# Template registration is used if three quarters of the steps are below this fraction of a cell's width.
MAX_REGISTRATION_STEP = 0.15
# It also needs cells that keep their appearance, and so reach this repeatability.
MIN_REPEATABILITY = 0.9
# These limit the length of a block, in frames.
MIN_BLOCK_FRAMES = 12
MAX_BLOCK_FRAMES = 64
# Within those limits, a block ends when the faster cells have swum this many cell sizes.
BLOCK_TRAVEL = 2

# --- Repeated frames and changes of pace (timeline.py) ---

# A few cells may all pause at once, which looks like a repeated frame. Near copies of camera frames, and
# exact copies of label images, therefore count only with this many objects per frame.
MIN_OBJECTS_FOR_REPEAT = 2
MIN_LABELS_FOR_REPEAT = 5
# A frame is a repeat if its mean square change is below this fraction of that of the frames around it. The
# tolerance allows for lossy compression.
REPEAT_TOLERANCE = 0.06
# If near copies are a smaller fraction of the frames than this, they are put down to the codec and not to a
# conversion of the frame rate.
MIN_REPEAT_SHARE = 0.02
# A run of more unchanged frames than this is taken for a scene at rest.
MAX_REPEAT_RUN = 4
# Speeds are compared over this many frames before and after a frame, and must differ by this factor.
PACE_WINDOW = 15
MIN_PACE_FACTOR = 2.5
# This fraction of the cells must change speed, and at least this many cells must be in view.
MIN_PACE_SHARE = 0.8
MIN_PACE_CELLS = 3

# --- Drift, measured from landmarks (drift.py) ---

# A landmark must stand out by this many standard deviations of the noise.
MIN_LANDMARK_SIGNAL_TO_NOISE = 8
# A square of this side, in points, is matched around each landmark.
LANDMARK_WINDOW = 15
# After the shift, that square may differ by this fraction of the landmark's contrast.
MAX_LANDMARK_RESIDUAL = 0.1
# Two shifts agree if they differ by less than this many points plus this fraction of the shift.
SHIFT_TOLERANCE = 0.25
RELATIVE_SHIFT_TOLERANCE = 0.02
# A shift needs this many separate landmarks, and this fraction of all matched ones, to agree. A drift also
# needs as many intervals between sampled frames as a shift needs landmarks.
MIN_LANDMARKS = 3
MIN_LANDMARK_SHARE = 0.3
# Landmarks closer than this fraction of the frame's shorter side may lie on one cell, and count once.
MIN_LANDMARK_SPACING = 0.22
# An interval belongs to a steady drift if its velocity is within this fraction of the median velocity.
DRIFT_VELOCITY_TOLERANCE = 0.5
# A movement of the whole field by fewer pixels than this is ignored.
MIN_STAGE_MOTION_PX = 1.5

# --- Stage jumps, measured from the cells (drift.py) ---

# A jump is at least this many times the upper quartile of the cells' steps. A single cell has no others to
# confirm its jump, so it needs the larger factor.
MIN_JUMP_STEPS = 3
MIN_JUMP_STEPS_SINGLE_CELL = 15
# A jump is also at least this many pixels long.
MIN_JUMP_PX = 0.5
# A knock may move the stage for up to this many frames in a row.
MAX_JUMP_FRAMES = 8
# This fraction of the cells must take the same step, to within this many upper-quartile steps.
MIN_JUMP_SHARE = 0.6
JUMP_TOLERANCE = 1.3

# --- Telling cells from dirt and debris (filtering.py) ---

# A track with fewer frames than this is dropped.
MIN_TRACK_FRAMES = 3
# An object is stationary if it strays by fewer pixels than this, which allows for vibration, during at least
# this many frames. A cell may well rest for a shorter time.
STILL_PX = 0.1
MIN_STILL_FRAMES = 20
# A track swims if its square displacement is this many times that expected of a random walk. From theory: in
# the plane that ratio is exponentially distributed, so exp(-6), or 1 in 400 random walks, passes.
MIN_DIRECTEDNESS = 6
# A track also swims if its steps are correlated at one of these lags, in frames. From theory: lag 1 is left
# out, because localization error alone correlates successive steps.
CORRELATION_LAGS = (2, 3, 4)
# That correlation coefficient must exceed this value, and this many standard errors.
MIN_STEP_CORRELATION = 0.15
MIN_CORRELATION_Z = 4
# An appendage, such as a flagellum, measures at most this fraction of its cell's size.
MAX_APPENDAGE_SIZE = 0.7
# An appendage lies within one cell width of its cell. If it has more than this fraction of the cell's
# contrast, it must lie within this fraction of that width.
STRONG_APPENDAGE_CONTRAST = 0.6
STRONG_APPENDAGE_GAP = 0.3
# This many detections of a track are tested, and more than this fraction of them must be attached. The choice
# of detector uses the same fraction to recognise the parts of a cell.
APPENDAGE_SAMPLES = 10
NEARLY_ALL = 0.8

# --- The self-check (self_check.py, findings.py) ---

# A change counts as moving matter from this fraction of the strongest change in a typical frame.
MIN_MOVING_CONTRAST = 0.25
# A strip of one cell length along the border is not checked, up to this fraction of the frame's side.
MAX_UNCHECKED_BORDER = 0.2
# Tracking is poor if the typical track has fewer frames than this, which the measures of motion need.
MIN_TYPICAL_FRAMES = 10
# Tracking is poor below the first fraction of the moving matter, and incomplete below the second.
POOR_COVERAGE = 0.5
GOOD_COVERAGE = 0.7
# If a smaller fraction of the detections is in tracks that go anywhere, all of them may be dirt.
MIN_MOVING_SHARE = 0.05
# A track travels far if it spans this many cell sizes.
FAR_TRAVEL = 3
# Two parts of one cell are closer than this fraction of the mean spacing. From theory: one in five cells that
# are placed at random has a neighbour that close.
MAX_PART_SPACING = 0.25
# False tracks are reported if they hold more than this fraction of the detections.
MAX_FALSE_SHARE = 0.2
# Lost frames are reported if they are more than this fraction of the video.
MAX_LOST_SHARE = 0.15
# Missed objects are specks if they are smaller than the cells by this factor.
DIFFERENT_SIZE_FACTOR = 2
# A reason for leaving detections out is reported if it affects more than this fraction of them.
NOTABLE_LOSS = 0.1
# Lossy compression is reported if nine steps in ten are shorter than this many pixels. The value is twice the
# quarter of a pixel by which codecs shift their blocks.
CODEC_STEP_PX = 0.5
