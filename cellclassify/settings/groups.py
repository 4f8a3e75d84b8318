"""The settings of each stage, in the order of the pipeline.

Each group is a frozen dataclass. A field's type gives its limits, and `setting` gives its default, its help
text and its unit. Adding a field here adds the flag, the key of the config file and the widget.
"""

from dataclasses import dataclass
from typing import Annotated, Literal

import msgspec

from cellclassify.errors import InputError
from cellclassify.settings.declare import Count, Group, NonNegative, Positive, flag, setting

# These words can be given to --conditions in place of a file.
FROM_FOLDERS, NO_CONDITIONS = "folders", "none"


@dataclass(frozen=True, kw_only=True)
class CalibrationSettings(Group):
    """The frame rate and pixel size, for videos and tables alike. A calibration file may hold only these."""

    fps: Positive | None = setting(
        None, "Frame rate of the recording. By default it is read from each input.", unit="1/s", metavar="F"
    )
    pixel_size: Positive | None = setting(
        None,
        "Width of a pixel. By default it is read from each input. If it is unknown, lengths are in pixels.",
        unit="µm",
        metavar="UM",
    )


@dataclass(frozen=True, kw_only=True)
class VideoSettings(CalibrationSettings):
    """Which series of a video to read, and whether it holds images or masks."""

    channel: Count | None = setting(
        None,
        "Which channel to read, counted from 0. Needed only if the video has several channels. In a colour "
        "video, 0 is red, 1 green and 2 blue; by default the brightness is read.",
    )
    depth: Count | None = setting(
        None, "Which depth (z) slice to read, counted from 0. Needed only for a video with several."
    )
    position: Count | None = setting(
        None, "Which stage position to read, counted from 0. Needed only for a video with several."
    )
    masks: bool = setting(
        False,
        "The input videos are label images: 0 is background, and each other value in a frame is one object.",
    )


@dataclass(frozen=True, kw_only=True)
class TrackingSettings(Group):
    """What counts as a cell, where to look, and which faults of the footage to correct."""

    cell_size: Positive | None = setting(
        None,
        "Rough diameter of a typical cell; in pixels if the pixel size is unknown. By default it is the size "
        "of the moving objects that give the best tracks.",
        unit="µm",
        metavar="UM",
    )
    polarity: Literal["bright", "dark"] | None = setting(
        None, "Whether cells are brighter or darker than the background. By default, found from the video."
    )
    threshold: Annotated[float, msgspec.Meta(ge=0.05, le=0.95)] = setting(
        0.5,
        "Where a cell's edge is drawn, between the background (0) and the cell's peak (1). Lower it to "
        "join the parts of a patchy cell, and raise it to separate cells that lie close together.",
        metavar="SHARE",
    )
    max_step: Positive | None = setting(
        None,
        "The furthest that a cell may move from one frame to the next; in pixels if the pixel size is "
        "unknown. By default, found from the video.",
        unit="µm",
        metavar="UM",
    )
    remove_drift: bool = setting(
        False, "Subtract drift from x and y. It is measured on objects that do not swim, such as dirt."
    )
    skip_repeats: bool = setting(
        False, "Skip frames that repeat the one before. Converting a video's frame rate can add such frames."
    )
    keep_still: bool = setting(
        False, "Track all objects that never move, and not only those that look like the moving cells."
    )
    region: tuple[Count, Count, Count, Count] | None = setting(
        None,
        "Track only inside this rectangle. X and Y count from the top left.",
        unit="px",
        metavar="X,Y,WIDTH,HEIGHT",
    )
    frames: tuple[Count, Count] | None = setting(
        None, "Track only from frame START up to, but not including, STOP.", metavar="START,STOP"
    )


@dataclass(frozen=True, kw_only=True)
class TableSettings(CalibrationSettings):
    """How to read a track table whose headers are unclear, and which of its positions to trust."""

    columns: tuple[str, ...] = setting(
        (),
        "Which column of a table holds what, if its header is not recognised. Give each column by its header "
        "or its number, as in t=Zeit,x=3. The roles are source, track_id, frame, t, x, y, z, major, minor "
        "and orientation. To use no column for a role, put nothing after the equals sign.",
        metavar="ROLE=HEADER,...",
    )
    time_unit: Literal["frame", "ns", "us", "ms", "s", "min", "h"] | None = setting(
        None, "Unit of a table's time column. By default it is read from the header."
    )
    position_unit: Literal["px", "nm", "um", "mm", "cm", "m"] | None = setting(
        None, "Unit of a table's coordinates. By default it is read from the header, or else taken as pixels."
    )
    angle_unit: Literal["rad", "deg"] | None = setting(
        None,
        "Unit of a table's orientation. By default it is inferred from the header or the range of values.",
    )
    angle_convention: Literal["image", "trackmate", "scikit-image", "imagej", "matlab"] | None = setting(
        None,
        "How a table measures orientation: from x towards y (image, trackmate), from y towards x "
        "(scikit-image), or from x away from y (imagej, matlab). By default it is inferred from the headers.",
    )
    body_part: str | None = setting(
        None,
        "Which body part to follow in a table with several, such as DeepLabCut's. By default it is the "
        "body's centre if headers such as xBody give it, and otherwise the commonest part (in a tie, the "
        "first).",
        metavar="NAME",
    )
    min_likelihood: Annotated[float, msgspec.Meta(ge=0, le=1)] = setting(
        0.6, "Ignore a position in a table if its likelihood is below this."
    )
    keep_wild: bool = setting(
        False,
        "Keep the steps in a table that are far longer than the other steps of their track. By default they "
        "are left out as likely tracking errors.",
    )


def observed_columns(settings: TableSettings) -> tuple[str, ...]:
    """The columns that --observable analyses instead of the position, if these settings include it."""
    return settings.observable if isinstance(settings, AnalysisSettings) else ()


@dataclass(frozen=True, kw_only=True)
class AnalysisSettings(Group):
    """What is measured of each cell, and how the model is fitted."""

    features: Literal["motion", "gle", "paper"] = setting(
        "motion",
        "What cells are compared by. motion is the fitted GLE together with the statistics of the path, "
        "gle is the fitted GLE alone, and paper is the parameters of the paper's direct fit, as in "
        "release 1.0.",
    )
    keep_contact: bool = setting(
        False,
        "Also measure and fit the frames in which a cell touches another, although the contact may change "
        "its motion.",
    )
    model: Literal["oscillating", "embedding", "persistent", "free"] = setting(
        "oscillating",
        "Form of the memory kernel in the paper's fit: oscillating or embedding for cells with a beat, "
        "persistent for cells without one, free for the measured kernel itself.",
    )
    noise_fit: bool = setting(
        False,
        "Fit the model with localization noise to every track that is long enough. By default a track gets "
        "this fit only if it suits --model: with a beat for an oscillating kernel, and without a beat "
        "otherwise.",
    )
    smoothing: Annotated[int, msgspec.Meta(ge=0, le=100)] = setting(
        1, "How many times to smooth a track by averaging neighbouring positions."
    )
    fit_window: Positive | None = setting(
        None,
        "Longest time lag that is fitted. The default depends on the frame rate: 0.2 s at 500 fps.",
        unit="s",
    )
    tau_bounds: tuple[Positive, Positive] | None = setting(
        None,
        "Range of the kernel's decay time. The default depends on the frame rate: 0.05,3 at 500 fps.",
        unit="s",
        metavar="LOW,HIGH",
    )
    omega_bounds: tuple[NonNegative, Positive] | None = setting(
        None,
        "Range of the kernel's frequency. The default depends on the frame rate: 20,250 at 500 fps.",
        unit="rad/s",
        metavar="LOW,HIGH",
    )
    observable: tuple[str, ...] = setting(
        (),
        "Columns of the tracks to analyse, such as x or major. By default, the position.",
        metavar="COLUMN,...",
    )
    confined: bool = setting(
        False,
        "Fit motion in a harmonic trap. Use this for an observable that stays near a mean, such as a cell's "
        "length.",
    )
    stuck_msd: NonNegative | None = setting(
        None,
        "Set aside cells whose mean squared displacement stays below this; 0 keeps all. By default, cells "
        "are set aside if they only jitter in place.",
        unit="µm²",
    )
    remove_vibration: bool = setting(
        False, "Remove the narrow spectral lines that the cells share, from vibration or lamp flicker."
    )
    vibration_frequencies: tuple[Positive, ...] = setting(
        (),
        "Remove narrow lines at these known frequencies, even from a single cell.",
        unit="Hz",
        metavar="HZ,...",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        for name in ("tau_bounds", "omega_bounds"):
            if (bounds := getattr(self, name)) and bounds[0] >= bounds[1]:
                raise InputError(f"{flag(name)} cannot be {bounds}. Give a lower bound, then a higher one.")
        if self.noise_fit and self.model == "free":
            raise InputError("--noise-fit needs a formula for the kernel, so --model cannot be free.")
        if self.noise_fit and self.confined:
            raise InputError("--noise-fit describes free motion only. Leave out --noise-fit or --confined.")


@dataclass(frozen=True, kw_only=True)
class AssaySettings(Group):
    """What particular experiments need: a stimulus, or the measures of sperm analysis."""

    stimulus: Positive | None = setting(
        None,
        "The time of a stimulus, counted from the start of each recording. The speeds before and after it "
        "are compared.",
        unit="s",
        metavar="T",
    )
    casa: bool = setting(False, "Write casa.csv, with the measures of computer-aided sperm analysis.")
    casa_window: Annotated[int, msgspec.Meta(ge=3, le=999)] = setting(
        5,
        "For --casa: how many frames are averaged to give the average path. The number must be odd, and "
        "should span a beat.",
    )
    casa_motile_vap: NonNegative = setting(
        5.0, "For --casa: a motile cell has at least this average-path velocity (VAP).", unit="µm/s"
    )
    casa_progressive_vap: NonNegative = setting(
        25.0, "For --casa: a progressive cell has at least this VAP.", unit="µm/s"
    )
    casa_progressive_str: Annotated[float, msgspec.Meta(ge=0, le=1)] = setting(
        0.8, "For --casa: a progressive cell has at least this straightness (STR)."
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if self.casa_window % 2 == 0:
            raise InputError(
                f"--casa-window cannot be {self.casa_window}: it needs a middle frame. Give an odd number."
            )


@dataclass(frozen=True, kw_only=True)
class OrientationSettings(Group):
    """How a cell's direction of travel is averaged, and in which frames it is compared with the long axis."""

    averaging_time: Positive = setting(
        0.1,
        "The time T over which the running-average velocity V(t) is taken. It should span a few beats.",
        unit="s",
    )
    orientation_min_aspect: Annotated[float, msgspec.Meta(ge=1, le=1e12)] = setting(
        1.1, "A cell whose ratio of length to width is below this is too round for its axis to be compared."
    )
    orientation_min_speed: NonNegative | None = setting(
        None,
        "A cell whose V(t) is below this is too slow to have a direction. By default the limit is set from "
        "each cell's length and localization noise.",
        unit="µm/s",
    )


@dataclass(frozen=True, kw_only=True)
class ClassSettings(Group):
    """How the classes are found and named."""

    names: tuple[str, ...] = setting(
        (),
        "Names for the classes, slowest first. They are used only if there are as many names as classes.",
        metavar="SLOWEST,...",
    )
    classifier: str | None = setting(
        None, "Label the cells with this classifier, made by `train`, instead of clustering.", metavar="FILE"
    )
    b_thresholds: tuple[Positive, ...] = setting(
        (),
        "Sort by the mean squared velocity B instead of clustering, for recordings too slow to show the "
        "beat. Cells below LOW are class 0, those above HIGH class 1, and those between are undecided.",
        unit="µm²/s²",
        metavar="LOW,HIGH",
    )
    labels: str | None = setting(
        None,
        "A table of known labels (source, label and optionally track_id) to compare the classes with. "
        "It does not change the classes.",
        metavar="FILE",
    )

    def __post_init__(self) -> None:
        super().__post_init__()
        if not all(name.strip() for name in self.names) or len(set(self.names)) < len(self.names):
            raise InputError(
                f"--names cannot be {','.join(self.names)!r}: a name is empty or repeated. "
                "Give each class a name of its own."
            )
        limits = self.b_thresholds
        if limits and (len(limits) != 2 or limits[0] > limits[1]):
            raise InputError("--b-thresholds needs two values of B, the lower one first, such as 35,110.")
        if limits and self.classifier:
            raise InputError("--b-thresholds and --classifier both decide the classes. Give only one.")


@dataclass(frozen=True, kw_only=True)
class ConditionSettings(Group):
    """Which recordings are compared with which."""

    conditions: str | None = setting(
        None,
        "Compare conditions, given in a table of source, condition and optionally replicate. "
        f"`{FROM_FOLDERS}` makes each subfolder a condition, and `{NO_CONDITIONS}` removes the comparison.",
        metavar="FILE",
    )
    control: str | None = setting(None, "The condition with which the others are compared.", metavar="NAME")


@dataclass(frozen=True, kw_only=True)
class RunSettings(Group):
    """Which computers and cores do the work. These settings never change a result."""

    workers: Annotated[int, msgspec.Meta(ge=1, le=1024)] | None = setting(
        None, "How many of this computer's cores to use. By default, all.", metavar="N"
    )
    scheduler: str | None = setting(
        None, "Run on the Dask cluster whose scheduler is at this address.", metavar="ADDRESS"
    )


@dataclass(frozen=True, kw_only=True)
class ReportSettings(Group):
    """Whether a report is drawn."""

    report: bool = setting(True, "Write report.html.")
