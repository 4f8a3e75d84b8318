"""The thresholds that several modules share. All others stand beside the code that uses them.

A threshold whose name begins with MIN_ or MAX_ is a rule that `benchmarks/ablation.py --off` can switch off.
"""

# This is the significance level of every test in this package. Each run makes several tests that the user did
# not ask for, so the level is stricter than the usual 5%.
LEVEL = 0.01
# If this share of the swimmers show a beat or a roll, all of them are taken to have one. Set by hand.
COMMON_SHARE = 0.2
# The beat is smoothed out of the paths only if the median track has this many cycles. Smoothing costs each
# track 3.5 cycles, which is then under a fifth of its length. In shorter tracks, the beat is treated as part
# of the path.
MIN_CYCLES = 20
RESTING = 0.1  # A cell counts as resting below this share of its swimming speed. Set by hand.
FEWEST_PASSIVE = 3  # Measuring a flow needs this many non-swimming objects, so that two can outvote one.
# If frames are this many seconds apart or more, the cells are taken to crawl on a surface, where they do not
# diffuse.
TIME_LAPSE = 5.0
