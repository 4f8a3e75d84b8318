"""The tuned thresholds for reading videos, each with its meaning, its unit and its origin.

No benchmark chose any of these. Each either follows from the stated argument or was set by hand. The facts
of a file format stay with its reader, and limits on size stay with the code that enforces them.
"""

# Time stamps. An "interval" is the usual time from one frame to the next.

# A step is reported as uneven if it is wrong by more than this share of an interval. Set by hand.
MAX_STEP_ERROR = 0.1
# Stamps that were merely late are expected to be back on time within this many frames. A delay that lasts
# longer means that frames were dropped. Set by hand.
JITTER_RECOVERY_FRAMES = 10
# If more than this share of the steps are not close to a whole number of intervals, the stamps are too
# irregular to show dropped frames. Set by hand.
MAX_OFF_GRID_SHARE = 0.2
# The standard deviation of the steps of a camera's own clock is below this share of an interval. Set by hand.
MAX_CAMERA_JITTER = 0.02
# A stated frame rate is believed if it implies that less than this share of the frames was dropped. At most
# the same share of the stamps may fail to fit that rate. Set by hand.
MAX_DROPS_AT_STATED_RATE = 0.05
# If a frame rate implies that more than this share of the frames was dropped, the camera ran at another rate.
# Set by hand.
MAX_PLAUSIBLE_DROPS = 0.2
# Evenly spaced stamps that were rounded stay within this many rounding steps of a straight line. Theory
# gives 1, and the rest was added by hand for the error of the fitted line.
MAX_ROUNDING_DRIFT = 1.2

# Calibration.

# A TIFF resolution below this many dots per inch, which means pixels of over 50 µm, describes a screen or a
# printer and not the sample. Set by hand.
MIN_MICROSCOPE_DPI = 500

# What a file holds.

# An axis of channels that is longer than this many planes may really be time. Set by hand.
MAX_CHANNELS = 8
# Neighbouring colours of a display lookup table, such as ImageJ's Fire, differ on average by less than this
# many levels out of 255. Those in the palette of a picture differ by more. Set by hand.
MAX_LOOKUP_TABLE_STEP = 10
# The pixels of a colour sensor differ by more than this share of their brightness. Those of a grey sensor
# differ by about 1%, and far less on average over a frame. Set by hand.
MIN_MOSAIC_CONTRAST = 0.02
# A movie is truncated if it ends more than this many frames before the time in its header. Set by hand, to
# allow for one frame of rounding.
MAX_MISSING_END_FRAMES = 1.5

# Folders of numbered pictures.

# A folder with fewer pictures than this holds snapshots and not a video. Set by hand.
MIN_FOLDER_FRAMES = 3
# It needs this many more pictures for each video or subfolder that lies beside them. Set by hand.
FRAMES_PER_NEIGHBOUR = 5
# About this many files of a series are opened to compare their sizes. Set by hand.
N_SAMPLED_PICTURES = 8
# At least this share of those files must have the same size. The same share of the steps between the files'
# numbers must be equal before a larger step counts as a dropped frame. Set by hand.
MIN_REGULAR_SHARE = 0.75
# The files' dates show that a series runs backwards if this share of the steps between them does. Set by
# hand.
MIN_DATE_AGREEMENT = 0.9
