"""The colour of each class, state and condition, the same in the report, the viewer and exported movies."""

# Okabe and Ito's palette, then Paul Tol's muted one: both are safe for colour-blind readers.
_CLASSES = (
    *("#56B4E9", "#E69F00", "#009E73", "#CC79A7", "#D55E00", "#0072B2", "#F0E442"),
    *("#882255", "#44AA99", "#999933", "#332288", "#DDCC77", "#AA4499"),
)
# Conditions use Paul Tol's vibrant palette and then his muted one, so that they look different from classes.
_CONDITIONS = (
    "#EE3377",
    "#0077BB",
    "#EE7733",
    "#009988",
    "#332288",
    "#999933",
    "#CC3311",
    "#33BBEE",
    "#882255",
)
# States also use the vibrant palette, which stands out on footage and looks different from the classes.
_STATES = ("#0077BB", "#EE3377", "#EE7733", "#009988")
_CONTROL = "#7B8794"
_NO_CLASS = "#C040D0"  # Grey would vanish on the footage.


def class_colour(cluster: int | None) -> str:
    """The hex colour of a class. Cells without a class (None) are purple."""
    return _NO_CLASS if cluster is None else _CLASSES[cluster % len(_CLASSES)]


def state_colour(place: int) -> str:
    """The hex colour of a state. `place` is its row in states.csv, counted from 0."""
    return _STATES[place % len(_STATES)]


def condition_colour(place: int) -> str:
    """The hex colour of a condition, counted from 0. Condition 0 is the control, and is grey."""
    return _CONDITIONS[(place - 1) % len(_CONDITIONS)] if place else _CONTROL
