"""Every binary and sparse format, and every Python object, gives the same numbers."""

import bz2
import gzip
import io
import json
import lzma
import pickle
import struct
import subprocess
import sys
import zipfile
from decimal import Decimal

import h5py
import ml_dtypes
import numpy as np
import pandas as pd
import polars as pl
import pyarrow as pa
import pyarrow.parquet as pq
import pytest
import scipy.io
import scipy.sparse as sp
from reading import NUMBERS, everything, load, opened, written
from safetensors.numpy import save_file
from sklearn.datasets import dump_svmlight_file
from writers import write_anndata, write_matlab_73, write_word2vec

from mpisub.data import limits
from mpisub.data.formats.sparse import coo
from mpisub.data.formats.tables import frames, parquet
from mpisub.data.store import backing
from mpisub.errors import InputError


def npy_bytes(array):
    file = io.BytesIO()
    np.save(file, array)
    return file.getvalue()


def fvecs_bytes(array):
    return b"".join(struct.pack("<i", len(row)) + row.astype("<f4").tobytes() for row in array)


def idx_bytes(array):
    return struct.pack(">HBB3I", 0, 13, 3, len(array), 2, 2) + array.astype(">f4").tobytes()


def write_hdf5(path, array, block=0, **layout):
    with h5py.File(path, "w", userblock_size=block) as file:
        file.create_dataset("group/rows", data=array, **layout)
        file["labels"] = np.arange(3)


def columns(array):
    return {f"x{j}": column for j, column in enumerate(array.T)}


def write_arrow(path, array):
    table = pa.table(columns(array))
    with pa.ipc.new_file(path, table.schema) as writer:
        writer.write(table)


def csv_text(array):
    return pd.DataFrame(columns(array)).to_csv(index=False)


def write_zip(path, members):
    with zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, content in members.items():
            archive.writestr(name, content)


def zstd(text):
    return pa.compress(text.encode(), "zstd", asbytes=True)


def json_lines(array):
    return "".join(json.dumps({"embedding": row}) + "\n" for row in array.tolist())


WRITERS = {
    "plain.npy": np.save,
    "big-endian.npy": lambda path, x: np.save(path, x.astype(">f4")),
    "half.npy": lambda path, x: np.save(path, x.astype(np.float16)),
    "long.npy": lambda path, x: np.save(path, x.astype(np.longdouble)),
    "fortran.npy": lambda path, x: np.save(path, np.asfortranarray(x)),
    "images.npy": lambda path, x: np.save(path, x.reshape(-1, 2, 2)),
    "fortran-images.npy": lambda path, x: np.save(path, np.asfortranarray(x.reshape(-1, 2, 2))),
    "misnamed.csv": lambda path, x: path.write_bytes(npy_bytes(x)),
    "packed.npy.gz": lambda path, x: path.write_bytes(gzip.compress(npy_bytes(x))),
    "packed.npy.bz2": lambda path, x: path.write_bytes(bz2.compress(npy_bytes(x))),
    "packed.npy.xz": lambda path, x: path.write_bytes(lzma.compress(npy_bytes(x))),
    "stored.npz": lambda path, x: np.savez(path, y=np.arange(3), x=x),
    "deflated.npz": lambda path, x: np.savez_compressed(path, np.asfortranarray(x)),
    "contiguous.h5": write_hdf5,
    "user-block.h5": lambda path, x: write_hdf5(path, x.astype(">f8"), block=512),
    "chunked.h5": lambda path, x: write_hdf5(path, x, chunks=(5, 2), compression="gzip"),
    "columns.parquet": lambda path, x: pq.write_table(pa.table(columns(x)), path, len(x) // 3 + 1),
    "lists.parquet": lambda path, x: pq.write_table(
        pa.table({"id": range(len(x)), "vector": x.tolist()}), path, 7
    ),
    "columns.arrow": write_arrow,
    "plain.fvecs": lambda path, x: path.write_bytes(fvecs_bytes(x)),
    "packed.fvecs.gz": lambda path, x: path.write_bytes(gzip.compress(fvecs_bytes(x))),
    "images-idx3": lambda path, x: path.write_bytes(idx_bytes(x)),
    "images-idx3.gz": lambda path, x: path.write_bytes(gzip.compress(idx_bytes(x))),
    "text.csv": lambda path, x: pd.DataFrame(columns(x)).to_csv(path, index=False),
    "text.txt.gz": np.savetxt,
    "csr.npz": lambda path, x: sp.save_npz(path, sp.csr_array(x)),
    "csc.npz": lambda path, x: sp.save_npz(path, sp.csc_matrix(x), compressed=False),
    "coo.npz": lambda path, x: sp.save_npz(path, sp.coo_array(x)),
    "zero-based": lambda path, x: dump_svmlight_file(x, np.ones(len(x)), str(path)),
    "one-based.svm": lambda path, x: dump_svmlight_file(
        x, np.ones(len(x)), str(path), zero_based=False, comment="a:b", query_id=np.arange(len(x))
    ),
    "coordinate.mtx": lambda path, x: scipy.io.mmwrite(path, sp.csc_array(x)),
    "array.mtx": scipy.io.mmwrite,
    "single.safetensors": lambda path, x: save_file({"x": x.astype("f4"), "y": x[:, 0] * 1}, path),
    "bfloat16.safetensors": lambda path, x: save_file({"x": x.astype(ml_dtypes.bfloat16)}, path),
    "dense.h5ad": write_anndata,
    "csr.h5ad": lambda path, x: write_anndata(path, sp.csr_matrix(x), compression="gzip"),
    "csc.h5ad": lambda path, x: write_anndata(path, sp.csc_matrix(x)),
    "5.mat": lambda path, x: scipy.io.savemat(
        path, {"n": 3, "s": "ab", "X": x}, do_compression=True
    ),
    "5-sparse.mat": lambda path, x: scipy.io.savemat(
        path, {"X": sp.csc_array(x)}, do_compression=True
    ),
    "73.mat": lambda path, x: write_matlab_73(path, X=x, y=x[:, :1]),
    "73-images.mat": lambda path, x: write_matlab_73(path, X=x.reshape(-1, 2, 2), chunks=True),
    "73-sparse.mat": lambda path, x: write_matlab_73(path, X=sp.csc_array(x)),
    "book.xlsx": lambda path, x: pd.DataFrame(columns(x)).to_excel(path),
    "words.vec": write_word2vec,
    "vectors.jsonl": lambda path, x: path.write_text(json_lines(x)),
    "lists": lambda path, x: path.write_text("".join(f"{row}\n" for row in x.tolist())),
    "vectors.jsonl.zst": lambda path, x: path.write_bytes(zstd(json_lines(x))),
    "frames.csv.zst": lambda path, x: path.write_bytes(
        zstd(csv_text(x)[:30]) + zstd(csv_text(x)[30:])
    ),
    "text.zip": lambda path, x: write_zip(
        path, {"README.md": "a", "d/x.csv": csv_text(x), "__MACOSX/d/._x.csv": "b"}
    ),
    "gzip.zip": lambda path, x: write_zip(
        path, {"x.jsonl.gz": gzip.compress(json_lines(x).encode())}
    ),
}
IN_PLACE = {
    *("plain.npy", "big-endian.npy", "half.npy", "long.npy", "images.npy", "misnamed.csv"),
    *("stored.npz", "contiguous.h5", "user-block.h5", "plain.fvecs", "images-idx3"),
    *("single.safetensors", "bfloat16.safetensors", "dense.h5ad"),
}
# A cut at a line's end cannot show.
NO_LENGTH = {"text.csv", "zero-based", "one-based.svm", "vectors.jsonl", "lists"}


@pytest.fixture(params=["in memory", "in scratch files"])
def staging(request, monkeypatch):
    if request.param == "in scratch files":
        monkeypatch.setattr(backing, "MEMORY_BYTES", 100)
        monkeypatch.setattr(coo, "RUN", 16)


@pytest.mark.parametrize("name", WRITERS)
def test_a_file_gives_its_numbers(tmp_path, name, staging):
    WRITERS[name](tmp_path / name, NUMBERS)
    with opened(tmp_path / name) as data:
        np.testing.assert_array_equal(everything(data), NUMBERS)
        assert data.shareable == (name in IN_PLACE)
        assert not (data.shareable and data.table.finite)
        if data.shareable:
            handle = pickle.loads(pickle.dumps(data))
            assert handle.visible()
            np.testing.assert_array_equal(everything(handle), NUMBERS)


@pytest.mark.parametrize("name", WRITERS)
def test_shards_join_in_natural_order(tmp_path, name):
    for number, part in zip((2, 10, 11), np.split(NUMBERS, [5, 25]), strict=True):
        WRITERS[name](tmp_path / f"{number}-{name}", part)
    (tmp_path / "_SUCCESS").touch()
    np.testing.assert_array_equal(load(tmp_path), NUMBERS)
    np.testing.assert_array_equal(load(tmp_path / "1*"), NUMBERS[5:])


@pytest.mark.parametrize("name", sorted(set(WRITERS) - NO_LENGTH))
def test_a_truncated_file_is_refused(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, NUMBERS)
    content = path.read_bytes()
    for size in (0, 13, len(content) // 2 + 1, len(content) - 19):
        path.write_bytes(content[:size])
        with pytest.raises(InputError, match=name):
            load(path)


@pytest.mark.parametrize("name", WRITERS)
def test_a_damaged_file_never_crashes(tmp_path, name):
    path = tmp_path / name
    WRITERS[name](path, NUMBERS)
    content, random = path.read_bytes(), np.random.default_rng(0)
    for _ in range(12):
        damaged = bytearray(content)
        damaged[random.integers(min(len(content), random.choice([130, 10**6])))] ^= 0x5A
        path.write_bytes(damaged)
        try:
            assert load(path).ndim == 2
        except InputError as error:
            assert "\n" not in str(error)


OBJECTS = {
    "list": np.ndarray.tolist,
    "fortran": np.asfortranarray,
    "strided": lambda x: np.repeat(x, 2, axis=1)[:, ::2],
    "big-endian": lambda x: x.astype(">f8"),
    "bfloat16": lambda x: x.astype(ml_dtypes.bfloat16),
    "objects": lambda x: x.astype(object),
    "series of vectors": lambda x: pd.Series(list(x)),
    "pandas": lambda x: pd.DataFrame(x, index=np.arange(len(x)) * 2).assign(word="a"),
    "pandas vectors": lambda x: pd.DataFrame({"vector": list(x)}),
    "pandas sparse": lambda x: pd.DataFrame(x).astype(pd.SparseDtype(float, 0)),
    "polars": lambda x: pl.DataFrame(columns(x)).with_columns(word=pl.lit("a")),
    "polars vectors": lambda x: pl.DataFrame({"vector": x}),
    "arrow": lambda x: pa.table(columns(np.vstack([x, x]))).slice(len(x)),
    "decimals": lambda x: pa.table({k: list(map(Decimal, v)) for k, v in columns(x).items()}),
    "csr": sp.csr_matrix,
    "csc": sp.csc_array,
    "lil": sp.lil_array,
}


@pytest.mark.parametrize("name", OBJECTS)
def test_an_object_gives_its_numbers(name):
    np.testing.assert_array_equal(load(OBJECTS[name](NUMBERS)), NUMBERS)


def test_the_callers_data_is_never_changed():
    unsorted = sp.csr_array(([1.0, np.nan, 3, 4], [2, 0, 2, 0], [0, 3, 4]), shape=(2, 3))
    before = [part.copy() for part in (unsorted.data, unsorted.indices, unsorted.indptr)]
    assert load(unsorted, missing="mean").tolist() == [[4, 0, 4], [4, 0, 0]]
    np.testing.assert_equal([unsorted.data, unsorted.indices, unsorted.indptr], before)
    array = np.array([[1.0], [np.nan], [3]])
    assert load(array, missing="mean").tolist() == [[1], [2], [3]]
    assert np.isnan(array[1, 0])


def test_a_memory_map_is_read_from_its_file(tmp_path):
    np.save(tmp_path / "x.npy", NUMBERS)
    with opened(np.load(tmp_path / "x.npy", mmap_mode="r")[5:][2:]) as data:
        assert data.shareable
        np.testing.assert_array_equal(everything(data), NUMBERS[7:])
    private = np.load(tmp_path / "x.npy", mmap_mode="c")
    private[3] = 99
    np.testing.assert_array_equal(load(private), private)
    np.testing.assert_array_equal(load(np.load(tmp_path / "x.npy", "r")[:, 1:]), NUMBERS[:, 1:])


@pytest.mark.parametrize(
    ("given", "kept"), [("u1", "u1"), ("?", "u1"), (">i2", "i2"), ("f2", "f2")]
)
def test_narrow_types_stay_narrow(tmp_path, given, kept):
    array = np.abs(NUMBERS).astype(given)
    np.save(tmp_path / "x.npy", array)
    for source in (array, tmp_path / "x.npy", pa.table(columns(array.astype(kept)))):
        assert load(source).dtype == kept


@pytest.mark.parametrize("symmetry", ["symmetric", "skew-symmetric"])
@pytest.mark.parametrize("form", [np.array, sp.coo_array])
def test_half_a_matrix_is_mirrored(tmp_path, symmetry, form):
    matrix = NUMBERS[:4] + NUMBERS[:4].T * (1 if symmetry == "symmetric" else -1)
    scipy.io.mmwrite(tmp_path / "x.mtx", form(matrix), symmetry=symmetry)
    np.testing.assert_array_equal(load(tmp_path / "x.mtx"), matrix)


def test_one_of_several_arrays_must_be_named(tmp_path):
    np.savez(tmp_path / "x.npz", train=NUMBERS, test=NUMBERS[:3])
    with h5py.File(tmp_path / "x.h5", "w") as file:
        file["train"], file["test"] = NUMBERS, NUMBERS[:3]
    for name in ("x.npz", "x.h5"):
        with pytest.raises(InputError, match=r"several arrays.*train \(37, 4\)"):
            load(tmp_path / name)
        with pytest.raises(InputError, match="has no array /tset"):
            load(f"{tmp_path / name}:/tset")
        np.testing.assert_array_equal(load(f"{tmp_path / name}:/test"), NUMBERS[:3])


def claiming(shape):
    file = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        file, {"descr": "<f4", "fortran_order": False, "shape": shape}
    )
    return file.getvalue()


MARKET = "%%MatrixMarket matrix coordinate real general\n"


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        (npy_bytes(np.array([{}])), "pickled"),
        (pickle.dumps(NUMBERS), "a pickle"),
        (npy_bytes(NUMBERS * 1j), "complex"),
        (npy_bytes(np.array(["a"])), "holds text"),
        (npy_bytes(np.float64(1)), "array of rows"),
        (npy_bytes(NUMBERS[:0]), "no rows"),
        (npy_bytes(NUMBERS[:, :0]), "no number columns"),
        (npy_bytes(NUMBERS) * 2, "longer than one array"),
        (claiming((10**15, 4)), "claims 1,000,000,000,000,000 rows"),
        (claiming((1, 10**15)), "a row may take"),
        (MARKET + "99999999999 2 1\n1 1 1\n", "claims 99,999,999,999 rows"),
        (MARKET + "2 99999999999 1\n1 1 1\n", "99,999,999,999 columns"),
        (MARKET + "2 2 2\n1 1 1\n3 1 1\n", "line 4: not an entry"),
        (MARKET + "2 2 1\n1 1 1\n2 1 1\n", "line 4: more entries"),
        ("1 1:2 3:4\n1 1:2 3:", "line 2: expected a label"),
        ("1 1:2 3:4\n\n1 1:2 1:3\n", "line 3: an index appears twice"),
        ("1 1:2 3:4\n1 1:x\n", "line 2: a value is not a number"),
        ("1 1:2 3:4\n#\n1 2:nan\n", r"line 3 \(row 1\), column 1"),
        ("1 99999999999:2\n", "renumber"),
        (bytes(range(256)), "not text"),
        (npy_bytes(NUMBERS.astype(ml_dtypes.bfloat16)), "--format bfloat16"),
        (gzip.compress(b"PAR1\x15"), "packed parquet file; unpack"),
        ('[{"a": 1}, {"a": 2}]', "one JSON document"),
        ('{"a": [1, 2], "b": [3, 4]}', "one JSON document"),
        ("[[1, 2], [3, 4]]", "one JSON document"),
        ('[\n  {\n    "a": 1\n  }\n]', "one JSON document"),
        ("{'a': 1}\n{'a': 2}\n", "printed Python"),
        ('{"a": 1}\n{"a": 2}\n{"a": ', "line 3: expected one JSON object"),
        ('{"a": 1}\n{"a": 2}\n{"a": "x"}', "line 3: 'x' in column a is not a number"),
        ('{"a": 1}\n\n{"b": 2, "a": 1}\n', r"line 1 \(row 0\), column b"),
        ("3 2\na 1 2\nb 3 4\n", "claims 3 rows, but 2 follow"),
        ("2 2\na 1 2\nb 3 4 5\n", "line 3: expected a word and 2 numbers"),
        (b"2 2\na " + NUMBERS[:2].astype("f4").tobytes(), "binary word2vec"),
        (b"SQLite format 3\0" + bytes(99), "SQLite"),
        (b"r\x02\x01\0\x06\0(\0\0\0", "a Stata file"),
        ('<table border="1">\n<tr>\n', "HTML"),
        (b"ORC\n\x06\0\0", "an ORC file"),
        (b"Obj\x01\x04", "Avro"),
        (gzip.compress(b"RDX3\nX\n\0\0\0\x03"), "R data"),
        (b"\xd0\xcf\x11\xe0", r"\.xls spreadsheet"),
        (gzip.compress(b"x.csv".ljust(257, b"\0") + b"ustar\0"), "tar archive"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_a_refusal_names_its_cause(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        load(written(tmp_path, content))


def test_runaway_decompression_is_stopped(tmp_path, monkeypatch):
    monkeypatch.setattr(limits, "FREE_EXPANSION_BYTES", 2**20)
    monkeypatch.setattr(limits, "EXPANSION", 50)
    for name in ("packed.npy.gz", "deflated.npz", "columns.parquet"):
        WRITERS[name](tmp_path / name, np.zeros((2**19, 4)))
        with pytest.raises(InputError, match="unpacks to more than"):
            load(tmp_path / name)


def test_shards_that_differ_are_refused(tmp_path):
    np.save(tmp_path / "a.npy", NUMBERS)
    np.save(tmp_path / "b.npy", NUMBERS[:, :3])
    with pytest.raises(InputError, match=r"a\.npy has 4 and .*b\.npy has 3"):
        load(tmp_path)
    written(tmp_path, "x,y\n1,2\n", "c.csv")
    written(tmp_path, "y,z\n1,2\n", "d.csv")
    with pytest.raises(InputError, match="one format"):
        load(tmp_path)
    with pytest.raises(InputError, match="same columns"):
        load(tmp_path / "*.csv")


def test_many_parquet_columns_are_read_in_bands(tmp_path, monkeypatch):
    monkeypatch.setattr(parquet, "COLUMNS_AT_ONCE", 2)
    monkeypatch.setattr(frames, "BLOCK_BYTES", 500)
    words = pa.array([f"w{row % 7}" for row in range(len(NUMBERS))]).dictionary_encode()
    pq.write_table(pa.table({"word": words, **columns(NUMBERS)}), tmp_path / "x.parquet", 30)
    with opened(tmp_path / "x.parquet", id_column="word") as data:
        np.testing.assert_array_equal(everything(data), NUMBERS)
        assert data.ids(np.arange(len(NUMBERS))) == words.to_pylist()


def test_lists_of_unequal_length_are_refused():
    with pytest.raises(InputError, match="row 2: column v has a list of 1 numbers"):
        load(pa.table({"v": [[1, 2], None, [3]]}))


def test_small_files_need_no_heavy_library(tmp_path):
    for name in ("plain.npy", "text.csv", "lists.parquet"):
        WRITERS[name](tmp_path / name, NUMBERS)
    script = """if True:
        import sys
        from mpisub.data import open_dataset
        for source in ([[1, 2]], "plain.npy", "text.csv"):
            open_dataset(source)
        assert not {"pyarrow", "scipy", "h5py"} & set(sys.modules)
        open_dataset("lists.parquet")
        assert "pandas" not in sys.modules
    """
    subprocess.run([sys.executable, "-c", script], cwd=tmp_path, check=True, timeout=60)
