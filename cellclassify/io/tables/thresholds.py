"""The tuned thresholds for reading tables, each with its meaning, its unit and its origin.

No benchmark chose any of these. Each either follows from the stated argument or was set by hand. The facts
of a file format stay with its reader, and limits on size stay with the code that enforces them.
"""

# Faulty rows and cells. A few are left out with a warning, but more mean that the table was misunderstood.

# One faulty row is tolerated for every so many rows. Set by hand.
ROWS_PER_FAULT = 100
# A short table may have up to this many faulty rows or cells, whatever its length allows. Set by hand.
MAX_FAULTS_IN_SHORT_TABLE = 5
# Even a short table needs this many rows for each faulty row. Set by hand.
MIN_ROWS_PER_FAULT = 5

# Recognising a table and its columns.

# A table without a known header needs this many rows of numbers to be taken for tracks, because a shorter
# one is more likely to be a summary. Set by hand.
MIN_HEADERLESS_ROWS = 20
# A header is taken for a misspelling of "replicate" from this similarity, as difflib's ratio. Set by hand.
MIN_MISSPELLING_SIMILARITY = 0.75
# An unrecognised column looks like track ids if each value fills this many rows on average. Set by hand.
MIN_ROWS_PER_TRACK = 5
# Untitled blocks of rows are separate cells if more than this share of the times recur. Fewer repeats are
# typing errors, or an overlap where two files were joined. Set by hand.
MIN_RECURRING_TIMES = 0.1
# A column named "likelihood" holds probabilities if none of its values is above this. Theory gives 1, and
# the rest was added by hand because a neural network's score can overshoot.
MAX_LIKELIHOOD = 1.5

# Times. An "interval" is the usual time from one frame to the next.

# A frame rate is never rounded by more than this relative amount to reach a rounder number. Set by hand.
MAX_RATE_ROUNDING = 0.01
# A time that is wrong by more than this many intervals is an outlier and not jitter. Set by hand.
MAX_JITTER_INTERVALS = 3
# Times that stray from a straight line by more than this share of a track's duration show that the rate
# changed. Set by hand.
MAX_CLOCK_DRIFT = 0.05
# A step is uneven if it is wrong by more than this share of an interval. Set by hand.
MAX_STEP_ERROR = 0.3
# A table is refused if more than this share of its steps are uneven, unless its frame numbers can be used
# instead. Set by hand.
MAX_UNEVEN_SHARE = 0.05
# A warning is given if the root mean square error of the steps is above this share of an interval. Set by
# hand.
MAX_RMS_JITTER = 0.02
# Evenly spaced times that were rounded stay within this many units of their last digit from a straight line.
# Theory gives 1, and the rest was added by hand for the error of the fitted line.
MAX_ROUNDING_DRIFT = 1.4
# Times that begin later than this many intervals are dates, so frames are counted from the first time and
# not from zero. Set by hand.
MAX_START_INTERVALS = 1e7
# A track has a different rate from the others if its duration differs by more than this share from what its
# frames imply. Set by hand.
MAX_DURATION_MISMATCH = 0.02
# A track needs this many steps before its own rate is compared with the others. Set by hand.
MIN_STEPS_FOR_RATE = 10
# A warning is given if more than this share of the steps skip frames. Set by hand.
MAX_GAP_SHARE = 0.2

# Positions and angles.

# Two columns give the same position in different units if they agree within this many pixels. From theory:
# one of them may have been rounded to whole pixels.
MAX_POSITION_MISMATCH = 0.5
# A printed angle may exceed its range by this many radians. From theory: it may have only two decimals.
ANGLE_ROUNDING = 0.01
# A position such as (0, 0) is a placeholder for a lost cell if the rest of the track stays more than this
# many long steps away from it. Set by hand.
MIN_PLACEHOLDER_DISTANCE = 10

# Wild steps.

# A track's "long step" is this quantile of its step lengths. Set by hand.
LONG_STEP_QUANTILE = 0.9
# A wild step is more than this many times the track's long step. Set by hand, far beyond the reach of a
# Gaussian walk: in one dimension it is about ten standard deviations.
WILD_OVER_LONG_STEP = 6
# It is also more than this many times the ordinary steps near it, or else it could be the peak of a dash
# after a rest. Set by hand.
WILD_OVER_NEARBY_STEP = 4
# This many steps on each side count as near. Set by hand.
N_NEARBY_STEPS = 5
# The long step of a short track ignores this many of its longest steps. From theory: one stray point causes
# a step out and a step back.
N_STEPS_PER_OUTLIER = 2
# A run of at least this many very long steps is a real dash if it is straight enough. Set by hand.
MIN_DASH_STEPS = 3
# It is straight enough if its net displacement is at least this share of its path length. Set by hand.
MIN_DASH_STRAIGHTNESS = 0.7
