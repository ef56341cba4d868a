"""Point clouds, meshes and DiskANN's vectors give their points, or an error that names them."""

import gzip

import numpy as np
import pytest
from reading import NUMBERS, load, written

from mpisub.data.text import chunks
from mpisub.errors import InputError

POINTS, N = NUMBERS[:, :3], len(NUMBERS)
RED = np.arange(N)


def lines(layout):
    return "".join(layout.format(*point, red=red) for point, red in zip(POINTS, RED, strict=True))


def records(order):
    kinds = [("red", "u1"), *((name, f"{order}f4") for name in "xyz")]
    return np.rec.fromarrays([RED, *POINTS.T], kinds).tobytes()


def ply(form, end="\n"):
    header = ["ply", f"format {form} 1.0", "comment made by hand", f"element vertex {N}"]
    header += ["property uchar red", "property float x", "property float32 y", "property float z"]
    header += ["element face 1", "property list uchar int vertex_indices", "end_header", ""]
    return end.join(header).encode()


def pcd(form):
    header = "# .PCD v0.7\nVERSION 0.7\nFIELDS red x y z\nSIZE 1 4 4 4\nTYPE U F F F\n"
    return f"{header}COUNT 1 1 1 1\nWIDTH {N}\nHEIGHT 1\nPOINTS {N}\nDATA {form}\n".encode()


def diskann(dtype, values=POINTS):
    return np.array(values.shape, "<u4").tobytes() + values.astype(dtype).tobytes()


FILES = {
    "text.ply": ply("ascii", "\r\n") + (lines("{red} {} {} {} \r\n") + "3 0 1 2\r\n").encode(),
    "little.ply": ply("binary_little_endian") + records("<") + b"\3" + bytes(12),
    "big.ply": ply("binary_big_endian") + records(">") + b"\3" + bytes(12),
    "text.pcd": pcd("ascii") + lines("{red} {} {} {}\n").encode(),
    "binary.pcd": pcd("binary") + records("<") + bytes(99),
    "mesh.off": f"COFF\n# c\n{N} 1 0\n{lines('{} {} {} {red} 0 0 1' + chr(10))}3 0 1 2\n".encode(),
    "modelnet.off": f"OFF{N} 1 0\n{lines('{} {} {}' + chr(10))}3 0 1 2\n".encode(),
    "base.fbin": diskann("<f4"),
    "mesh.obj": b"# c\no a\n" + lines("v {} {} {} 1\nvn 0 0 1\n\nf 1 2 3\n").encode(),
}


@pytest.mark.parametrize("name", FILES)
def test_the_points_are_read_and_nothing_else(tmp_path, monkeypatch, name):
    monkeypatch.setattr(chunks, "CHUNK_BYTES", 1024)
    packed = written(tmp_path, gzip.compress(FILES[name]), f"{name}.gz")
    for path in (written(tmp_path, FILES[name], name), packed):
        np.testing.assert_array_equal(load(path), POINTS)
    if name.endswith(("ply", "pcd")):
        without_extension = written(tmp_path, FILES[name], "cloud")
        np.testing.assert_array_equal(load(without_extension, columns="red")[:, 0], RED)


@pytest.mark.parametrize("name", [name for name in FILES if name != "mesh.obj"])
@pytest.mark.parametrize("kept", [5, 300])
def test_a_file_that_is_cut_short_is_refused(tmp_path, name, kept):
    with pytest.raises(InputError, match=r"truncated|damaged|no OFF file"):
        load(written(tmp_path, FILES[name][:kept], name))


def test_bytes_stay_bytes(tmp_path):
    found = load(written(tmp_path, diskann("u1", np.array([[200, 1]])), "base.u8bin"))
    assert (found.dtype, found.tolist()) == (np.uint8, [[200, 1]])


@pytest.mark.parametrize(
    ("content", "name", "message"),
    [
        (pcd("binary_compressed"), "a.pcd", "compressed PCD"),
        (b"v 1 2 3\nv 1 2\n", "a.obj", "line 2: expected a point of 3"),
        (b"\x80\x04\x95", "a.obj", "a pickle"),
        (b"solid a\n facet normal 0 0 1\n", "a.txt", "an STL mesh"),
        (b"LASF" + bytes(99), "a.las", "a LAS point cloud"),
    ],
)
def test_what_is_not_read_is_named(tmp_path, content, name, message):
    with pytest.raises(InputError, match=message):
        load(written(tmp_path, content, name))
