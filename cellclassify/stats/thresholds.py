"""Every threshold of the comparison, with its meaning, its unit and its origin.

"Set by hand" means that neither theory nor any benchmark on record chose the value.
benchmarks/conditions_errors.py measures how often the comparison errs with these values.
"""

# Tests

# This is the significance level, and one minus the coverage of the intervals. It is the field's convention.
ALPHA = 0.05
# A test needs this many replicates in each condition. It is the field's convention: two replicates give
# their variance only one degree of freedom.
MIN_REPLICATES = 3
# A test is paired if the conditions share at least this part of the smaller one's replicates. Set by hand.
MIN_PAIRED_SHARE = 0.5
# Replicates whose standard error is below this fraction of their values are copies, or lie on a bound of
# the fit, and are not tested. It only has to lie well above rounding error.
MIN_RELATIVE_ERROR = 1e-9
# A replicate's speed is an outlier if normal replicates would have one so far out this rarely, and if it is
# also this many times the speed of the others, or as small a part of it. Both are strict, and set by hand, so
# that only a recording that has gone wrong is left out.
OUTLIER_LEVEL, MIN_OUTLIER_RATIO = 0.001, 2.0
# At most one replicate in this many can be an outlier, so smaller conditions have none. Set by hand.
REPLICATES_PER_OUTLIER = 5

# Measures

# The beat and the noise fit are compared only if more than this share of some condition's motile cells have
# them, because a rarer beat is mostly found by chance. Set by hand.
MIN_BEATING_SHARE = 0.2
# An effect gets a note if it was measured in less than this share of the cells, or poorly fitted in more.
# It is a simple majority.
MAJORITY = 0.5
# Cells that were filmed at fewer frames a second are said to move, and not to swim. Set by hand.
MIN_SWIMMING_FPS = 1.0

# A response is over once only this share of its peak is left. It is the convention for a recovery time.
RECOVERED = 0.1
# A speed counts as at least this share of a recording's usual one, so that cells which stop dead still have
# a logarithm. Set by hand.
MIN_RELATIVE_SPEED = 0.01

# Confounders. A condition is reported if it differs from the control by more than these limits.

# The ratio of frame rates. It equals the tolerance within which the pipeline analyses recordings together.
MAX_FRAME_RATE_RATIO = 1.01
# The ratio of localization noise. Set by hand, with room for the estimate's slight growth with speed.
MAX_NOISE_RATIO = 1.5
# The ratio of median track lengths. Set by hand.
MAX_TRACK_LENGTH_RATIO = 1.5
# The difference in the share of tracks that were left out. Set by hand.
MAX_LEFT_OUT_DIFFERENCE = 0.15
# Noise below this fraction of a step between frames is ignored. By theory, it adds less than 2% to the
# squared step along one axis; that 2% is acceptable was decided by hand.
NEGLIGIBLE_NOISE = 0.1

# Telling single cells of two conditions apart

# The number of folds of the cross-validation. It is the usual choice.
N_FOLDS = 5
# A condition needs this many cells to take part. Set by hand.
MIN_CELLS_TO_SEPARATE = 10
# At most this many cells of a condition are used. Set by hand, to bound the time.
MAX_CELLS_TO_SEPARATE = 2000
# A feature is used if this share of each condition's cells has it. Short tracks lack the longer time scales,
# which would otherwise tell the conditions apart by the length of their tracks. Set by hand.
MIN_FEATURE_SHARE = 0.5

# Variance components

# A cell's value counts as unknown if the ends of its interval differ by more than this factor. Set by hand.
MAX_INTERVAL_RATIO = 100
# This share of the cells must have a known value, so that they can stand for all. Set by hand.
MIN_DETERMINED_SHARE = 0.75
# The variance within replicates needs this many degrees of freedom. Set by hand.
MIN_WITHIN_FREEDOM = 10

# Names

# One name is offered as a misspelling of another from this similarity on, as difflib measures it. It
# allows one wrong letter in four. Set by hand.
MIN_NAME_SIMILARITY = 0.75
# More conditions than this are refused. It leaves room for a plate of 384 wells.
MAX_CONDITIONS = 400
