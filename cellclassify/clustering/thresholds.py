"""The thresholds of clustering and of trained classifiers, each with its meaning, unit and origin.

"Benchmark" means that the value was chosen with benchmarks/classes_accuracy.py and classes_real.py. "By hand"
means that it was judged reasonable and never optimised. Coordinates are logarithms, or are scaled to be
comparable with them, so a difference of 0.1 in a coordinate is about 10%.
"""

# ---- The test for a gap ----

MIN_CLASS = 4
"""Cells. A smaller group is not a class. By hand."""
MIN_CELLS = 2 * MIN_CLASS
"""Cells. Fewer cannot hold two classes."""
MAX_P = 0.01
"""The significance level of a cut. Flat populations are split most often, in just under 1% of samples
(benchmarks/classes_gap.py)."""
MAX_VALLEY = 0.4
"""The density between the two sides of a cut, over that of the lower peak, may be at most this. Benchmark."""
EXTRA_PART_COST = 4.0
"""Log-likelihood. Each part beyond the second must gain this much. Benchmark."""
PRIOR_SCATTER = 0.3
"""This is added to every sum of squared coordinates. A few cells often line up by chance in a direction in
which they hardly differ, and it makes such gaps count for little until there are more cells. Benchmark."""
BANDWIDTH = 0.6
"""Standard deviations within a part. The width of the kernel density in which valleys are read. By hand."""
NEGLIGIBLE_SHARE = 0.005
"""A clump of a smaller share of the cells may be just the far tail of the rest. By hand."""
CELLS_PER_COORDINATE, FEWEST_COORDINATES = 5, 4
"""Clustering n cells uses at most max(4, n/5) coordinates, since more give chance gaps. Benchmark."""
FREE_FOR_SWAY = 0.75
"""The sway counts only if this share of the average track is free of contact. In simulated crowds with less,
it made a false class of the cells that were shoved. By hand."""
NOISE_DIFFERENCE, REAL_DIFFERENCE = 0.01, 0.2
"""A cut is put down to noise if the noise's share of the squared steps differs by the first amount between
its sides, and no coordinate that is robust to noise differs by the second. classes_invariance.py."""

# ---- Testing the classes ----

TELLS_APART, TELLS_APART_Z = 0.85, 2.5
"""A measure tells two classes apart if it puts this share of their pairs of cells in one order, and that is
this many standard errors from chance. By hand; the second lets a class of five cells be explained."""
LASTING = 0.5
"""Cells keep to their states if the first and the last third of a track correlate by more. By hand."""
KEPT_CELLS = 0.8
"""The share of the cells in a rerun. By hand."""
TRIMMING_ERROR = 0.2
"""Standard deviations within a class. Trimming a fifth off a real track moves a coordinate 0.16 to 0.29
(benchmarks/states.py)."""
STABLE = 0.75
"""The number of classes is called unstable if a smaller share of the reruns give it. By hand."""

# ---- The mixture ----

STUDENT_DEGREES = 6
"""The degrees of freedom of each class's Student distribution. By hand."""
SHRINKAGE_CELLS = 4
"""A class's covariance is shrunk towards the pooled one with the weight of this many cells. By hand."""
LEAST_SPREAD = 0.1
"""No class is taken to be tighter than this in any coordinate. By hand."""
ATYPICAL_DISTANCE = 5.5
"""Standard deviations. About one in a hundred of a class's own cells lies further out."""
OUTLIER_DISTANCE = 10.0
"""Standard deviations. A cell that is further from every class has no class. By hand."""

# ---- What is worth telling the user. All are set by hand. ----

FEW_CELLS = 20
"""With fewer cells, even a distinct class is often missed."""
HINT_P, NEAR_VALLEY = 0.05, 0.6
"""A rejected cut is mentioned if it has at most this p-value and this valley."""
CLEAR_ORDER = 1.64
"""Standard errors (one-sided 95%). Names are safe if the speeds of the classes differ by this much."""
CLEAR_DIFFERENCE, NOTABLE_RATIO = 3.0, 1.15
"""A measure tells two classes apart if it differs by so many standard errors, and by this factor."""
CARRIES = 0.9
"""The fitted GLE or the path carries the classes if it alone gives this share of each class its class."""
LOW_CONFIDENCE = 0.5
"""Tracks with a lower confidence are reported."""
NOTABLE_LOSS, NOTABLE_BIAS = 0.1, 1.25
"""The tracks left out are reported if they are this share of all, and differ in speed by this factor."""
ONE_TONE, LIVING_TONES = 0.015, 0.06
"""The interquartile range of a class's beats over their median: of a machine, and of living cells."""
