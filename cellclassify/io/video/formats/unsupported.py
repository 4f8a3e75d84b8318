"""Formats that laboratories use but that have no reader here.

They are recognised by their suffix or their first bytes, so that the error can name the format and say how to
bring its data in.
"""

from pathlib import Path

from cellclassify.io.stores import is_zarr

_OTHER_WAYS = "or open it in napari and track that layer, or save it as OME-TIFF."
_FROM_FIJI = "Save it as TIFF, for instance in Fiji, or pass its frames as an array to cellclassify.run."
_AS_ARRAY = {
    **dict.fromkeys((".h5", ".hdf5", ".hdf", ".ims"), ("an HDF5 file", "h5py")),
    ".zarr": ("a Zarr store without OME metadata", "zarr"),
    ".npz": ("an archive of NumPy arrays and not a table", "numpy.load"),
    ".mat": ("a MATLAB file", "scipy.io.loadmat or h5py"),
}
_OTHER_VIDEOS = (
    *(".oib", ".oif", ".oir", ".vsi", ".zvi", ".lof", ".dv", ".cxd", ".dcimg", ".sif", ".spe"),
    *(".raw", ".ser", ".fits", ".dcm", ".mrc", ".mxf", ".mjpeg", ".mjpg"),
)
_SIGNATURES = {b"\x89HDF": ".h5", b"MATLAB": ".mat"}


def explain_unsupported(path: Path) -> str | None:
    """Say what this file is and how to convert it, or return None if its format is not listed here."""
    if path.is_dir() and not is_zarr(path):
        return None
    suffix = ".zarr" if path.is_dir() else path.suffix.lower()
    if path.is_file():
        with path.open("rb") as file:
            start = file.read(128)
        shown = (usual for magic, usual in _SIGNATURES.items() if b"\0" in start and start.startswith(magic))
        suffix = next(shown, suffix)
    if suffix in _AS_ARRAY:
        what, library = _AS_ARRAY[suffix]
        return (
            f"is {what}, a format that is not supported directly. If it is a video, open it in Python with "
            f"{library} and pass the array to cellclassify.run, {_OTHER_WAYS} Save tracks as CSV."
        )
    if suffix in _OTHER_VIDEOS:
        return f"is in the video format {suffix}, which is not supported. {_FROM_FIJI}"
    if suffix == ".ome":
        return "only describes a video. Give the first .ome.tif file beside it."
    return None
