"""The thresholds of the analysis of tracks, each with its meaning, unit and origin.

Constants that only shape one estimator, such as the width of a window, stand beside it.
"""

# ---- What each mode is ----

FEWEST_CYCLES = 1.5
"""A mode with fewer cycles in the track is a bend of its path, and counts as swimming. By hand."""
MIN_COHERENCE = 2.5
"""Radians that an oscillation advances in one decay time. With fewer, its spectrum has no clear peak."""
ROLL_OR_BEAT = (2.5, 5.0, 10.0)
"""Hz. Cilia and flagella beat faster than about 5 Hz, and most cells roll more slowly. The boundary is put
between the outer values, where the run has the fewest modes, so that it does not cut a population in two."""
ROLL_TO_BEAT, FASTEST_ROLL = 3.5, 15.0
"""An oscillation this many times slower than all others is a roll up to this many Hz. The factor exceeds the
third harmonic, which is the highest that can outweigh a beat."""
SAME_BEAT = 1.3
"""Modes within this factor in frequency are one beat that wanders. The real synchros have pairs up to
1.25."""
BEAT_VARIETY = 0.4
"""The spread of the logarithm of the beat in a run, which may hold several kinds of cell. By hand."""
HARMONIC_TOLERANCE = 0.07
"""A harmonic lies within this share of a multiple of the beat, as those of the real synchros do."""
FAINT_MODE = 0.07
"""A mode with less than this share of the strongest one's variance is no candidate for the beat. By hand."""
MACHINE_CYCLES = 200
"""A tone that keeps its phase for this many cycles is a machine's, if a less regular one is present too. The
real synchros keep theirs for 3 to 25 cycles."""
LINEAR, CIRCULAR = 0.35, 0.8
"""A velocity that swings along a line has a circularity of 0, and one that only rotates has 1. By hand."""
LEAST_ADVANCE, CIRCLING_DRIFT = 0.3, 2.0
"""The variance of the motion along a slow mode's axis, over the mode's own. Below the first value the cell
gets nowhere, so it circles unless it swings along a line. Above the second it swims a helix. By hand."""

# ---- The apparatus ----

NARROW_LINE = 0.005
"""A line's half-width over its frequency. The vibration of the real synchros has under 0.001, and their beats
have over 0.007."""
CYCLES_FOR_LINE = 50
"""With fewer cycles in a track, a living rhythm looks as narrow as a machine's. By hand."""
ON_THE_LINE = 0.75
"""The share of the modes near a frequency that must lie right on it, for a line that is not narrow. By
hand."""
LOCKED_P = 0.01
"""The significance level for modes of different tracks to keep step with each other."""

# ---- Motility ----

TRAVEL_GAIN = 4.0
"""The log-likelihood that persistent motion must gain over diffusion and noise. About 1% of Brownian tracks
of any length reach it (benchmarks/motility.py)."""
BRIEF_MEMORY, FILMING_GAIN = 8, 0.06
"""Compression smears each frame into the next few. So a mode that decays within this many frames must first
gain this much for each step. That is twice what the real beads of beads.mov get from their filming."""
SMALLEST_CELL = 2.0
"""µm. This is the size of a thing whose table gives none. It is that of a bacterium."""
LEAST_TRAVEL, TRAVEL_TIME = 0.5, 2.0
"""A centre also moves when an outline changes. So a thing must cover this share of its size, or a
proportionate part of that if it is seen for less than this many seconds. By hand."""
CREEP_PIXELS, LONGEST_CREEP = 4.0, 10.0
"""A thing must also cover this many pixels in `TRAVEL_TIME`. That grows with the root of the time, up to so
many such times. Set by hand above the creeping dirt of the real video swimmer-in-debris.mp4."""
THERMAL_DIFFUSIVITY = 5.0
"""µm²/s. In water, a sphere of 0.1 µm diffuses about this fast (Stokes and Einstein), and nothing that is
visible diffuses faster unless it swims."""
TIME_LAPSE = 5.0
"""Seconds between frames. Such films are of cells that crawl on a surface, where nothing diffuses."""
SHORTEST_REST = 0.3
"""Seconds. In less, a cell that only rocks may show no beat, so it is not called immotile. By hand."""
STEPS_TO_TELL, LIKE_SWIMMERS = 50, 1 / 3
"""In fewer steps, even a swimmer may not reach the gain. Such a track is not called immotile if it gets this
share as far as the recording's swimmers do in the same time. By hand."""
LOOKS_LIKE, LOOKS_UNLIKE = 3.0, 4.5
"""Standard deviations from the swimmers' looks. Nearer things are cells, further ones are dirt, and those
between cannot be told. 97% of a normal population lies within 3 in three dimensions."""
LEAST_VARIETY = 0.15
"""Cells of one kind differ by at least this much in the logarithm of size, elongation and contrast."""
NOTABLE_RANGE = 0.1
"""The user is told if undecided tracks and things of unknown kind leave this much of the motile share
open."""
FEWEST_PASSIVE = 3
"""Tracks. It takes this many things that do not swim to measure a flow or a drift."""
KNOCK = 6.0
"""Standard deviations. A step that all things share, and that exceeds their usual ones by this much, is a
knock. Normal noise gives one in a hundred million frames."""

# ---- Time scales ----

BEATING_SHARE = 0.2
"""If this share of the motile tracks beat, the beat sets the time scales of all. By hand."""
BEATS_PER_TRACK = 20
"""That also takes this many beats in the median track. With fewer, the beat is part of the path. By hand."""
