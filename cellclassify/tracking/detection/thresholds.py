"""The tuned thresholds of detection.

A point is a pixel at the detector's level of the image pyramid, where a cell is about 3 to 12 points wide.
"Typical" refers to the objects to which that detector was tuned.

Origin: the values for choosing detectors were set with the random scenes of benchmarks/tracking_scenes.py
and the real videos, unless their comment says that they come from theory. The others were set by hand on the
videos and simulations used in development.
"""


# --- The background (background.py) ---

# Images are blurred with a Gaussian of this standard deviation, in points, before objects are looked for.
SMOOTHING = 1.0
# An object must stand out by this many standard deviations of the noise.
MIN_SIGNAL_TO_NOISE = 5
# The spatial median is taken over a square of this side, in points, which is about six cells.
SPATIAL_MEDIAN_WIDTH = 49
# Moving shadows are estimated over a square of this side, in points.
SHADOW_WIDTH = 80
# Shadows are not subtracted if lingering cells cover more than this fraction of the frame, because the cells
# themselves would be taken for shadows.
MAX_COVER_FOR_SHADOWS = 0.15
# A frame that is brighter or darker than usual by this factor is treated as blank.
BLANK_FRAME_FACTOR = 4
# A background below this fraction of the range of grey levels is too dark to show the illumination.
DARK_FIELD = 0.05
# Vignetting is corrected down to this fraction of the median illumination. A larger correction would amplify
# the noise too much.
MIN_ILLUMINATION = 0.5
# A point is burnt in or saturated if its changes are below this fraction of those that would remain if the
# flicker were divided out of it.
MAX_UNLIT_RESPONSE = 1 / 3
# A structure in the temporal median stays in the background if it has less than this fraction of the contrast
# of the strongest moving objects.
MIN_LINGERING_CONTRAST = 0.15
# A structure moves if, in a quarter of the frames, this fraction of its edge changes by more than this many
# standard deviations of the noise, plus what a vibration of this many pixels would cause.
MIN_MOVING_EDGE = 1 / 3
MIN_MOVEMENT_SIGNAL_TO_NOISE = 2
VIBRATION_PX = 0.05
# A structure that loses this fraction of its contrast in any sampled frame is a cell that has left.
DEPARTURE_CONTRAST_LOSS = 0.6
# A structure that touches the border and is longer than this fraction of the frame's side is a wall.
MIN_WALL_LENGTH = 0.5
# The background is also replaced within this many points of a lingering cell, to cover its halo.
LINGERING_HALO = 4
# Shading is ignored if the illumination varies by less than this fraction, which halos alone can cause.
MIN_SHADING = 0.05
# It is also ignored if the fit's median residual exceeds this fraction of that variation, because the image
# then shows walls or shadows.
MAX_SHADING_RESIDUAL = 0.2

# --- Segmentation (detector.py, outline.py) ---

# An object needs this fraction of a typical object's peak. That is a third, less a margin for noise.
MIN_RELATIVE_PEAK = 0.27
# An outline that is narrower than this many points encloses nothing.
MIN_WIDTH = 0.5
# A detector of mixed polarity reads frames this many pyramid levels finer, where the bright and dark parts of
# a cell do not yet cancel.
MIXED_LEVEL_OFFSET = 2
# It draws its outlines at this fraction of the usual threshold.
MIXED_EDGE_FACTOR = 2 / 3
# An object is split only if it has more than this many times the typical area.
MIN_SPLIT_AREA = 1.3
# It is split where it is narrower than this fraction of the narrower part's width.
MAX_NECK_WIDTH = 0.8
# Each part must have this fraction of the typical width.
MIN_PART_WIDTH = 0.5
# A hole larger than this fraction of the typical area is background inside a ring of cells.
MAX_HOLE_AREA = 0.6
# An object that was not split is marked as a clump if it has this many times the typical area, and its waist
# is narrower than this fraction of its ellipse's width.
MIN_PAIR_AREA = 1.6
MAX_PAIR_WAIST = 0.85
# An object with more than this many times the typical area is a clump, whatever its shape.
MAX_CELL_AREA = 16
# The waist is looked for within this fraction of the ellipse's length on each side of its centre.
WAIST_ZONE = 0.12
# An object below this fraction of its detector's typical size is a speck, and is ignored.
MIN_RELATIVE_SIZE = 0.25
# An object whose edge is wider than this many cell widths is a shadow.
MAX_EDGE_WIDTH = 2
# An edge as wide as this fraction of the frame is more likely to be uneven light than a cell.
SHADOW_EDGE = 1 / 8
# An object narrower than this many points is left to a finer detector, if there is one.
MIN_RESOLVED_WIDTH = 3.2
# A cell's halo reaches this many cell widths, and has at most this fraction of the cell's contrast.
HALO_WIDTH = 1.0
MAX_HALO_CONTRAST = 0.7
# Fainter rings around it reach this many cell sizes.
OUTER_HALO_SIZE = 2

# An object that does not swim may be a cell if its length, width and contrast are each within this factor of
# the typical cell's, and if it has this fraction of that cell's size. The range is generous, because the
# analysis decides later what is a cell.
LOOKALIKE_FACTOR = 2
MIN_LOOKALIKE_SIZE = 0.65

# Objects are threads if their perimeter is this many times that of a disc of the same area. From theory: an
# ellipse reaches that at six times its width.
MIN_THREAD_PERIMETER = 1.7

# --- Choosing detectors (candidates.py, selection.py) ---

# An object that is wider than this many points is left to a coarser level.
MAX_WIDTH = 12
# An edge's slope times the object's width, over its peak, tells a blur from a true edge. From theory: it is
# 2 ln 2 = 1.39 for a Gaussian of any size, and about 2 for a sharp disc of half the greatest width.
BLURRED_EDGE = 1.45
SHARP_EDGE = 1.95
# The grey level at an object's outline changes by this fraction even if it lies still.
MIN_CHANGE = 0.03
# An object counts fully if the square of that change reaches this value, as when it travels half its size.
FULLY_MOVING = 0.25
# An object stands out clearly if its peak is this many standard deviations of the whole background.
MIN_SIGNAL_TO_CLUTTER = 6
# Objects of the other sign are parts too, and no halo, if they have this fraction of the score.
MIN_COUNTERPART_SCORE = 0.6
# Bodies that cover more than this fraction of the frame cannot be told from chance clusters.
MAX_COVER_OF_BODIES = 0.2
# A body's parts may lie this fraction of its size outside its outline, because its rim is faint.
BODY_RIM = 0.25
# Bodies that hold less than nearly all of their parts' energy must hold this share, and this many parts each.
MIN_SHARE_IN_BODIES = 1 / 3
MIN_PARTS = 6
# A further kind needs this fraction of the main kind's score. Cells with a fifth of its contrast and blurred
# edges have about that.
MIN_FURTHER_SCORE = 0.004
# Small objects are debris if there are this many for each cell.
MAX_SPECKS_PER_CELL = 3

# --- Label images (masks.py) ---

# In a label image, at least this fraction of neighbouring pixels inside objects are equal, and at most this
# fraction of all pixels are inside objects.
MIN_LABEL_FLATNESS = 0.9
# With more connected patches per value than this, the values stand for classes and not for objects.
MAX_PATCHES_PER_LABEL = 2

# --- Burnt-in timestamps (timestamp_mask.py) ---

# Text is looked for in this fraction of the frame's height, at the top and at the bottom.
TEXT_BAND = 0.25
# A line of text fills at most this fraction of the height of that band.
MAX_TEXT_HEIGHT = 0.8
# A line is at least this many pixels high, and this many times as wide as it is high.
MIN_TEXT_HEIGHT_PX = 5
MIN_TEXT_ASPECT = 1.5
# A space within a line is at most this fraction of the frame's width.
MAX_TEXT_SPACING = 0.03
# On a scale from the median grey level (0) to the most extreme one (1), a pixel is ink above the first value
# and is free of ink below the second.
INK_LEVEL = 0.8
NO_INK_LEVEL = 0.4
# Text is changing if this many switches between ink and no ink, which is more than a passing cell causes,
# occur in this fraction of its pixels.
MIN_INK_FLIPS = 3
MIN_FLIPPING_SHARE = 0.03
