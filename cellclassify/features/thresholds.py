"""The thresholds that several modules share. All others stand beside the code that uses them.

A threshold whose name begins with MIN_ or MAX_ is a rule that `benchmarks/ablation.py --off` can switch off.
"""

# This is the significance level of every test here. Nobody has asked for these tests, and each run makes
# several, so the level is stricter than the usual 5%.
LEVEL = 0.01
# If this share of the swimmers show a beat or a roll, all of them are taken to have one. Set by hand.
COMMON_SHARE = 0.2
# A beat sets the time scales only if the median track has this many cycles. With fewer, it is treated as part
# of the path. Smoothing loses 3.5 cycles of each track, which is then under a fifth.
MIN_CYCLES = 20
RESTING = 0.1  # A cell rests while it has less than this share of its swimming speed. Set by hand.
FEWEST_PASSIVE = 3  # A flow is measured from this many things that do not swim, so that two can outvote one.
TIME_LAPSE = 5.0  # With this many seconds between frames, the cells crawl on a surface and do not diffuse.
