"""Damaged and hostile files fail only with InputError, and within a memory cap."""

import io
import subprocess
import sys
import zipfile
from contextlib import suppress
from functools import cache

import numpy as np
import openpyxl
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from cellclassify.errors import InputError
from cellclassify.io.tables import is_track_table, read_labels, read_table
from cellclassify.settings.groups import TableSettings

SPOTS = "".join(
    f'<Spot ID="{n}" FRAME="{min(n, 2)}" POSITION_T="{min(n, 2) / 2}" POSITION_X="{n}" POSITION_Y="1" />'
    for n in range(4)
)
EDGES = "".join(f'<Edge SPOT_SOURCE_ID="{a}" SPOT_TARGET_ID="{b}" />' for a, b in [(1, 0), (1, 2), (1, 3)])
MODEL = (
    f'<TrackMate><Model spatialunits="um" timeunits="s"><AllSpots nspots="999999999999">{SPOTS}</AllSpots>'
    f'<Track TRACK_ID="0">{EDGES}</Track></Model><ImageData filename="a" pixelwidth="2" /></TrackMate>'
)
SEEDS = [
    MODEL,
    '<Tracks nTracks="1" spaceUnits="um" frameInterval="2" timeUnits="ms"><particle>'
    '<detection t="0" x="1" y="2" /><detection t="1" x="1" y="3" /></particle></Tracks>',
    "id,t [s],x [um],y,major,orientation\n1,0,1,2,3,1\n1,0.5,2,3,3,1\n1,1,2,4,3,1\n2,0,5,5,3,1\n",
    "Title\nframe;time;X1;Y1;X2;Y2\n;ms;px;px;px;px\n1;0,5;1,5;2;3;4\n2;1,0;1,5;2;3;4\n",
    "source,track_id,frame,t,x,y,x_px,y_px,length_unit,label\na,1,0,0,1,1,2,2,um,b\na,1,1,0.1,2,1,4,2,um,b\n",
    "Frame\tX1\tY1\nTracks 1 to 1\n1\t3\t4\nTracks 2 to 2\n1\t5\t6\n\nTrack \tLength\n1\t0\n",
    "video,well,frame,x,y\na,1,0,50,9\na,1,1,51,9\na,1,2,0,0\nb,1,0,1,2\nb,1,1,1,3\n",
    "scorer,n,n,n,n,n,n\nindividuals,a,a,a,b,b,b\nbodyparts,h,h,h,h,h,h\ncoords,x,y,likelihood,x,y,likelihood\n"
    "0,1,2,1,3,4,0.1\n1,1,3,1,3,5,1\n",
    ",a,,b,\nframe,x,y,x,y\n0,1,2,3,4\n1,2,3,4,5\n",
    "track #,0\nt,x,y\n0,1,2\n1,1,3\n\ntrack #,1\nt,x,y\n0,5,2\n1,5,3\n",
    "CID,TID,keypoint,frame,t [s],x\n1,1,a,0,0,1\n1,1,a,1,0.5,2\n2,1,a,0,0,3\n2,1,b,0,0,3\nTotal,,,1,1,9\n",
    "frame,t [s],x\n" + "".join(f"{n},{n / 2},{n + 99 * (n == 4)}\n" for n in range(9)),
    "time x y\n00:00:01 1 2\n00:00:02 2 3\n",
]
PIECES = [
    *',;\t \n\r"<>/&[]-.:0179xt\0\xffµ',
    "",
    "nan",
    "inf",
    "1e308",
    "1e-320",
    "9" * 14,
    "9" * 400,
    "x,",
    "frame",
]
EDITS = st.lists(
    st.tuples(st.integers(0, 999), st.integers(0, 6), st.sampled_from(PIECES)), min_size=1, max_size=4
)


def edited(text, edits):
    for place, length, piece in edits:
        place %= len(text) + 1
        text = text[:place] + piece + text[place + length :]
    return text


@cache
def clean_workbook():
    book, content = openpyxl.Workbook(), io.BytesIO()
    for row in (["t [s]", "x [um]"], [0, 1], [2, 3]):
        book.active.append(row)
    book.save(content)
    return content


def workbook(change=lambda sheet: sheet):
    """A small workbook, with the XML of its sheet changed."""
    clean, changed = clean_workbook(), io.BytesIO()
    with zipfile.ZipFile(clean) as source, zipfile.ZipFile(changed, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            text = source.read(name).decode()
            target.writestr(name, change(text) if name.endswith("sheet1.xml") else text)
    return changed.getvalue()


def read_every_way(path, fps=None):
    is_track_table(path)
    with suppress(InputError):
        read_labels(path)
    with suppress(InputError):
        for recording in read_table(path, TableSettings(fps=fps)):
            assert 0 < recording.fps < np.inf
            assert np.isfinite(recording.tracks["t"]).all()
            assert (np.diff(recording.tracks["track_id"]) >= 0).all()
            assert all((np.diff(cell["frame"]) > 0).all() for _, cell in recording.cells())


@settings(max_examples=120)
@given(
    st.sampled_from(SEEDS), EDITS, st.sampled_from(["utf-8", "utf-16", "latin-1"]), st.sampled_from([None, 2])
)
def test_edited_text(tmp_path_factory, seed, edits, encoding, fps):
    (path := tmp_path_factory.getbasetemp() / "edited.csv").write_bytes(edited(seed, edits).encode(encoding))
    read_every_way(path, fps)


@given(EDITS, st.booleans())
def test_edited_workbook(tmp_path_factory, edits, inside):
    if inside:
        content = workbook(lambda sheet: edited(sheet, edits))
    else:
        content = edited(workbook().decode("latin-1"), edits).encode("latin-1")
    (path := tmp_path_factory.getbasetemp() / "edited.xlsx").write_bytes(content)
    read_every_way(path)


def test_our_own_table_without_any_position(read):
    recording = read("source,track_id,frame,t,x,x_px\na,1,0,0,,\na,1,1,0.5,,\n")
    assert np.isnan(recording.tracks["x"]).all()


def test_declared_sizes_are_ignored(read):
    assert [cell["x"].tolist() for _, cell in read(MODEL).cells()] == [[0, 1], [2], [3]]
    vast = workbook(lambda sheet: sheet.replace("A1:B3", "A1:XFD1048576"))
    assert read(vast, name="vast.xlsx").tracks["x"].tolist() == [1, 3]


CAPPED = """
import gc, resource, sys
gc.set_threshold(50_000)  # as the command does
import openpyxl
from cellclassify.errors import InputError
from cellclassify.settings.groups import TableSettings
from cellclassify.io.tables import read_table
used = int(open("/proc/self/statm").read().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (used + 2**29,) * 2)
for path in sys.argv[1:]:
    try:
        read_table(path, TableSettings(fps=1))
        print("accepted")
    except InputError as error:
        print(error)
"""


@pytest.mark.skipif(sys.platform != "linux", reason="the memory cap needs Linux")
def test_bombs_are_refused_under_a_memory_cap(tmp_path):
    entities = "".join(f'<!ENTITY e{n + 1} "{f"&e{n};" * 10}">' for n in range(10))
    laughs = f'<!DOCTYPE a [<!ENTITY e0 "ha">{entities}]>'
    (secret := tmp_path / "other.txt").write_text("private")
    bombs = {
        "entities.xml": (f'{laughs}<Tracks a="&e10;" />'.encode(), "entities"),
        "external.xml": (
            f'<!DOCTYPE a [<!ENTITY e SYSTEM "{secret.as_uri()}">]><Tracks>&e;</Tracks>'.encode(),
            "entities",
        ),
        "deep.xml": (b"<Tracks>" * 10**6, "not TrackMate's"),
        "entities.xlsx": (
            workbook(lambda sheet: laughs + sheet.replace("<v>1<", "<v>&e10;<")),
            "not a readable",
        ),
        "zip.xlsx": (workbook(lambda sheet: sheet + " " * 3 * 10**7), "would unpack"),
        "far.xlsx": (
            workbook(lambda sheet: sheet.replace('row r="3"', 'row r="4000000000"')),
            "too many entries",
        ),
        "sparse.csv": (b"frame,x" + b",a" * 100 + b"\n" + b"1\n" * 10**6, "mostly empty"),
        "span.csv": (b"frame,x\n0,1\n1,1\n999999999999,2\n", "spans more"),
        "line.csv": (b"," * 10**7, "no table"),
    }
    for name, (content, _) in bombs.items():
        (tmp_path / name).write_bytes(content)
    done = subprocess.run(
        [sys.executable, "-c", CAPPED, *bombs], cwd=tmp_path, capture_output=True, text=True
    )
    assert done.returncode == 0, done.stderr
    for message, (name, (_, cause)) in zip(done.stdout.splitlines(), bombs.items(), strict=True):
        assert message.startswith(name)
        assert cause in message
