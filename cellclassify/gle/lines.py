"""Finding and removing the spectral lines of a vibration or a flickering lamp.

Such a line is very narrow, and it has the same frequency in many cells whose own beats differ. `find_peaks`
lists the peaks of one cell's spectrum, `shared_lines` compares those of all cells, and `remove_lines`
subtracts a line from a track.
"""

from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy import fft, ndimage
from scipy.special import pdtrc

from cellclassify.gle.arguments import as_curve, require_positive
from cellclassify.gle.correlations import as_columns, measured, velocities, without_gaps
from cellclassify.gle.fitting import peaks
from cellclassify.recording import Floats

SHORTEST_SPECTRUM = 200  # With fewer frames, the spectrum is too coarse to call any line narrow.
# A line is removed if it lies within this share of the given frequency, so a rounded value is enough.
REMOVAL_TOLERANCE = 0.01

_CORE = 3  # Under a Hann window, a pure tone reaches less than this many bins to either side.
# The values below were set by hand, on real tracks of Chlamydomonas. benchmarks/gle_lines.py counts false
# alarms and misses.
_FLANK = 12  # A line is compared with its flanks, which are the means of this many bins on either side.
_CONTRAST = 10  # A peak is a narrow line if it is over this many times as high as its higher flank.
_WANDER = 0.003  # A motor's frequency differs by about this share between recordings.
_SAME_BEAT = 0.02  # Beats that differ by less than this share count as one.
_FEWEST_CELLS = 3  # A shared line needs this many cells, since two may share a frequency by chance.


@dataclass(frozen=True)
class Peak:
    """A narrow or a broad peak in the spectrum of one cell."""

    frequency: float  # Hz
    share: float  # of the velocity's power
    narrow: bool


@dataclass(frozen=True)
class CellPeaks:
    """The narrow and the broad peaks of one cell's spectrum.

    Attributes
    ----------
    peaks : tuple
        Each has a `frequency` (Hz), its `share` of the power, and whether it is `narrow`.
    resolution : float
        In Hz.
    fps : float

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> x = np.sin(2 * np.pi * 100 * np.arange(2000) / 500)
    >>> gle.find_peaks(*gle.power_spectrum(x, 0.002), fps=500).resolution
    0.25
    """

    peaks: tuple[Peak, ...]
    resolution: float
    fps: float

    def line_near(self, frequency: float, tolerance: float = _WANDER) -> Peak | None:
        """The strongest narrow line within a relative `tolerance` of a frequency (Hz), if there is one."""
        reach = tolerance * frequency + self.resolution / 2
        near = [peak for peak in self.peaks if peak.narrow and abs(peak.frequency - frequency) <= reach]
        return max(near, key=lambda peak: peak.share, default=None)


@dataclass(frozen=True)
class Line:
    """A narrow spectral line that several cells share.

    Attributes
    ----------
    frequency : float
        In Hz.
    cells : tuple of int
        The indices of the cells that show the line.
    share : float
        The median share of the line in the power of those cells' velocity.

    Examples
    --------
    >>> from cellclassify import gle
    >>> len(gle.Line(103.0, (0, 1, 4), 0.2).cells)
    3
    """

    frequency: float
    cells: tuple[int, ...]
    share: float


def power_spectrum(velocity: ArrayLike, dt: float) -> tuple[Floats, Floats]:
    """Frequencies (Hz) and the one-sided power density per coordinate, which integrates to the variance.

    Parameters
    ----------
    velocity : array_like
        A row per frame and a column per coordinate, as `velocities` gives them.
    dt : float
        The time between frames, in s.

    Returns
    -------
    frequencies : ndarray
        In Hz.
    power : ndarray
        In length²/s² per Hz.

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> x = np.sin(2 * np.pi * 100 * np.arange(2000) / 500)
    >>> frequencies, power = gle.power_spectrum(x, 0.002)
    >>> round(frequencies[power.argmax()])
    100
    """
    require_positive(dt=dt)
    v = as_columns(velocity)
    present = measured(v)
    window = np.hanning(len(v) + 2)[1:-1] * present
    centred = np.where(present, (v - without_gaps(v).mean(axis=0)).T, 0)
    power = np.mean(np.abs(fft.rfft(centred * window)) ** 2, axis=0)
    return fft.rfftfreq(len(v), dt), 2 * dt * power / np.sum(window**2)


def find_peaks(frequencies: Floats, power: Floats, fps: float) -> CellPeaks:
    """The narrow lines of one cell's spectrum, and the broad peaks that remain without them.

    Parameters
    ----------
    frequencies : array_like
        In Hz.
    power : ndarray
        As `power_spectrum` gives it.
    fps : float
        Frames a second.

    Returns
    -------
    CellPeaks

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> x = np.sin(2 * np.pi * 100 * np.arange(2000) / 500)
    >>> round(gle.find_peaks(*gle.power_spectrum(x, 0.002), fps=500).peaks[0].frequency)
    100
    """
    require_positive(fps=fps)
    frequencies, power = as_curve("frequencies", frequencies, 2), as_curve("power", power, len(frequencies))
    step, total = float(frequencies[1]), power.sum()
    side = np.r_[np.ones(_FLANK) / _FLANK, np.zeros(_FLANK + 2 * _CORE - 1)]
    flank = np.maximum(*(ndimage.convolve1d(power, w, mode="mirror") for w in (side, side[::-1])))
    found, rest = [], power.copy()
    tops = peaks(power)
    for i in tops[(power[tops] > _CONTRAST * flank[tops] + 1e-4 * total) & (tops >= _FLANK)]:
        core = slice(i - _CORE + 1, i + _CORE)
        centre = np.average(frequencies[core], weights=power[core])
        found.append(Peak(float(centre), float(power[core].sum() / total), narrow=True))
        rest[core] = flank[i]
    return CellPeaks((*found, *_broad_peaks(rest / total, step, found)), step, fps)


def _broad_peaks(shares: Floats, step: float, lines: list[Peak]) -> Iterator[Peak]:
    """The broad peaks of a spectrum from which the narrow lines were removed."""
    width = max(len(shares) / 150, 4)
    level = ndimage.gaussian_filter1d(shares, width, mode="mirror")
    for i in peaks(level)[:4]:
        # A beat has a trough on either side. Drift and noise have a trough on one side only: drift peaks at
        # 0 Hz, and noise peaks at the highest frequency.
        clear = i > _CORE and level[i] > 4 * max(level[i // 2 : i].min(), level[i : 2 * i].min())
        hump = Peak(float(i * step), float(2.5 * width * level[i]), narrow=False)
        beside = [line.share for line in lines if abs(line.frequency - hump.frequency) < 2 * width * step]
        if clear and hump.share > sum(beside):  # A weaker hump is only the shoulder of a line.
            yield hump


def shared_lines(cells: Sequence[CellPeaks]) -> list[Line]:
    """Find the lines that come from the apparatus.

    Such a line is shown by more cells than chance allows, although those cells differ in their own beats.

    Parameters
    ----------
    cells : sequence of CellPeaks
        From `find_peaks`, one for each cell.

    Returns
    -------
    list of Line

    Examples
    --------
    >>> from cellclassify import gle
    >>> from cellclassify.simulate import simulate_gle
    >>> x = simulate_gle(seed=1)
    >>> v = gle.velocities(x, 0.002)
    >>> gle.shared_lines([gle.find_peaks(*gle.power_spectrum(v, 0.002), fps=500)])
    []
    """
    crowded = _crowded_lines(cells)
    frequencies = [line.frequency for line in crowded]
    return [line for line in crowded if _beats_differ(line, [cells[i] for i in line.cells], frequencies)]


def _beats_differ(line: Line, cells: list[CellPeaks], shared: list[float]) -> bool:
    """Whether the cells that show a line differ in their beats.

    If they all beat alike, the line may come from the cells themselves and not from the apparatus.
    """
    beats = [(beat, cell) for cell in cells if (beat := _unrelated_beat(cell, line.frequency, shared))]
    if len(beats) < max(_FEWEST_CELLS, len(cells) / 3):
        return False
    frequencies = np.array([beat.frequency for beat, _ in beats])
    having_each = np.zeros(len(beats))  # For each beat, this counts the cells with a strong peak there.
    for beat, cell in beats:
        rivals = [peak.frequency for peak in cell.peaks if peak.share >= beat.share / 2]
        reach = _SAME_BEAT * frequencies + cell.resolution
        having_each += (np.abs(np.subtract.outer(rivals, frequencies)) < reach).any(axis=0)
    return bool(having_each.max() <= 0.7 * len(beats))


def _crowded_lines(cells: Sequence[CellPeaks]) -> list[Line]:
    """The frequencies at which more cells have a line than a Poisson distribution would give by chance."""
    rows = [
        (peak.frequency, peak.share, cell.resolution, index)
        for index, cell in enumerate(cells)
        for peak in cell.peaks
        if peak.narrow
    ]
    frequency, share, resolution, owner = np.array(sorted(rows)).reshape(-1, 4).T
    reach = _WANDER * frequency + resolution / 2
    counts = np.searchsorted(frequency, frequency + reach) - np.searchsorted(frequency, frequency - reach)
    lines, taken = [], np.zeros(len(rows), dtype=bool)
    for i in np.argsort(-counts / np.sqrt(reach), kind="stable"):
        if taken[i] or counts[i] < _FEWEST_CELLS:
            continue
        distance = np.abs(frequency - frequency[i]) / np.maximum(reach, reach[i])
        members = (distance <= 1) & ~taken
        # The number of lines that chance would put in this band follows from their density, either near the
        # band or over all frequencies, whichever is higher.
        by_chance = max(
            np.sum((distance > 2) & (distance <= 12)) / 10, np.sum(distance > 2) * 2 * reach[i] / frequency[i]
        )
        taken |= distance <= 2
        owners = tuple(np.unique(owner[members]).astype(int).tolist())
        if len(owners) >= _FEWEST_CELLS and pdtrc(len(owners) - 1, by_chance) * len(rows) < 0.01:
            lines.append(Line(float(np.median(frequency[members])), owners, float(np.median(share[members]))))
    return sorted(lines, key=lambda line: line.frequency)


def _unrelated_beat(cell: CellPeaks, line: float, shared: list[float]) -> Peak | None:
    """The cell's beat, or None if it has no beat or if the beat and the line are harmonically related."""
    lines = [cell.line_near(frequency) for frequency in shared]
    beat = max((peak for peak in cell.peaks if peak not in lines), key=lambda peak: peak.share, default=None)
    if beat is None or beat.share < 0.02:
        return None
    orders = np.arange(1, 6 if beat.narrow else 3)  # A broad beat shows only its first overtone.
    blur = cell.resolution + (_WANDER if beat.narrow else 0.02) * beat.frequency

    def overtones(frequency: float) -> Floats:
        """The frequencies at which the overtones appear after aliasing."""
        return np.abs((orders * frequency + cell.fps / 2) % cell.fps - cell.fps / 2)

    above = np.abs(overtones(beat.frequency) - line) < orders * blur
    below = np.abs(overtones(line) - beat.frequency) < 2 * blur
    return None if above.any() or below.any() else beat


def remove_lines(positions: ArrayLike, dt: float, frequencies: Iterable[float]) -> Floats:
    """Subtract the narrow line near each frequency from a track, if the track shows one. Gaps stay gaps.

    The line's amplitude and phase are averaged over about 50 periods, so that they may drift slowly. The band
    that is removed is therefore about 1% wide.

    Parameters
    ----------
    positions : array_like
        A row per frame and a column per coordinate, in any length unit. A gap is a row of NaN.
    dt : float
        The time between frames, in s.
    frequencies : array_like
        In Hz.

    Returns
    -------
    ndarray
        The positions without the lines.

    Examples
    --------
    >>> import numpy as np
    >>> from cellclassify import gle
    >>> x = np.sin(2 * np.pi * 100 * np.arange(2000) / 500)
    >>> bool(gle.remove_lines(x, 0.002, [100]).std() < 0.01)
    True
    """
    require_positive(dt=dt)
    frequencies = list(frequencies)
    for frequency in frequencies:
        require_positive(frequencies=frequency)
    x = as_columns(positions)
    present = measured(velocities(x, dt))
    if present.sum() < SHORTEST_SPECTRUM:
        return x
    shown = find_peaks(*power_spectrum(velocities(x, dt), dt), 1 / dt)
    for peak in filter(None, dict.fromkeys(shown.line_near(hz, REMOVAL_TOLERANCE) for hz in frequencies)):
        turn = 2 * np.pi * peak.frequency * dt
        carrier = np.exp(1j * turn * np.arange(len(x)))[:, None]
        # The line is measured in the steps, because in the positions the cell's travel would hide it.
        steps = np.where(present[:, None], np.diff(x, axis=0), 0) / carrier[:-1]
        spread = 50 / (peak.frequency * dt)
        amplitude = _blur(steps, spread) / np.maximum(_blur(present[:, None] * 1.0, spread).real, 1e-3)
        x = x - 2 * (amplitude * carrier / (np.exp(1j * turn) - 1)).real
    return x


def _blur(values: ArrayLike, spread: float) -> Floats:
    """Smooth over time with a Gaussian. The result has one more row, to match positions instead of steps."""
    rows = len(np.asarray(values))
    size = fft.next_fast_len(rows + int(5 * spread) + 1)
    return fft.ifft(ndimage.fourier_gaussian(fft.fft(values, size, axis=0), (spread, 0)), axis=0)[: rows + 1]
