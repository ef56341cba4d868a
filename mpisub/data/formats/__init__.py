"""The registry of formats: one record for each, which names the module that reads it.

A module is imported only when it is used, since some need libraries that are slow to load.
"""

from typing import NamedTuple


class Format(NamedTuple):
    name: str  # for --format
    module: str  # in this package; its `read(paths, request)` returns a Table
    extensions: tuple[str, ...] = ()
    magic: bytes | None = None  # a pattern for the first bytes; it outranks any extension
    member: str | None = None  # for a zip file: a pattern for the name of a member that it has
    sniffed: bool = False  # failing these, ask the module's `sniff(first_bytes, extension)`
    streamed: bool = False  # it is read from start to end, so it may be compressed or zipped
    named_arrays: bool = False  # `file:name` chooses one of them
    graph: bool = False  # `--format edges` keeps this reader, and takes its matrix as a graph
    piped: bool = True  # it may come through a pipe; HDF5 may refer to the files beside it
    final: bool = False  # its magic outranks --format
    options: tuple[str, ...] = ()  # those of TEXT_OPTIONS that bear on every such file


TEXT_OPTIONS = ("delimiter", "decimal", "header", "encoding", "na")
_ENCODING = ("encoding",)
_TOKENS = ("delimiter", "header", "encoding")
_HDF5 = rb"\x89HDF\r\n\x1a\n"

# Where two formats match a file, the later wins, so a special case follows the general one.
_RECORDS = (
    Format("csv", "tables.delimited", streamed=True, options=TEXT_OPTIONS),
    Format("npy", "arrays.npy", (".npy",), rb"\x93NUMPY", streamed=True),
    Format("bfloat16", "arrays.npy", streamed=True),
    Format("npz", "arrays.npz", (".npz",), member=r".*\.npy", named_arrays=True, graph=True),
    Format("hdf5", "arrays.hdf5", (".h5", ".hdf5"), _HDF5, named_arrays=True, piped=False),
    Format(
        "anndata",
        "arrays.anndata",
        (".h5ad",),
        _HDF5 + rb".*anndata\0",
        named_arrays=True,
        piped=False,
    ),
    Format("mat", "arrays.matlab", (), rb"MATLAB [57]\.\d M", named_arrays=True, piped=False),
    Format(
        "safetensors",
        "arrays.safetensors",
        (".safetensors",),
        rb'....\0{4}\{\s*"',
        named_arrays=True,
    ),
    Format("parquet", "tables.parquet", (".parquet",), rb"PAR1\x15"),
    Format("arrow", "tables.arrow_ipc", (".arrow", ".feather"), rb"ARROW1\x00|\xff{4}...\0\x10\0"),
    Format(
        "xlsx",
        "tables.xlsx",
        (".xlsx", ".xlsm"),
        member=r"xl/workbook\.xml",
        named_arrays=True,
        options=("decimal", "header", "na"),
    ),
    Format("fvecs", "arrays.vecs", (".fvecs",), streamed=True),
    Format("bvecs", "arrays.vecs", (".bvecs",), streamed=True),
    Format("ivecs", "arrays.vecs", (".ivecs",), streamed=True),
    Format("fbin", "arrays.fbin", (".fbin",), streamed=True),
    Format("f16bin", "arrays.fbin", (".f16bin",), streamed=True),
    Format("u8bin", "arrays.fbin", (".u8bin",), streamed=True),
    Format("i8bin", "arrays.fbin", (".i8bin",), streamed=True),
    Format("ply", "points.ply", (".ply",), rb"ply\s+(format|comment) ", streamed=True),
    Format("pcd", "points.pcd", (".pcd",), rb"(#[^\n]*\n)*VERSION \S+\s+FIELDS ", streamed=True),
    Format("off", "points.off", (".off",), rb"(ST)?C?N?OFF\s*\d+ +\d+ +\d+", streamed=True),
    Format("obj", "points.obj", (".obj",), sniffed=True, streamed=True, options=_ENCODING),
    Format("idx", "arrays.idx", sniffed=True, streamed=True),
    Format(
        "jsonl",
        "tables.json_lines",
        (".jsonl", ".ndjson"),
        sniffed=True,
        streamed=True,
        options=_ENCODING,
    ),
    Format("word2vec", "tables.word2vec", sniffed=True, streamed=True, options=_ENCODING),
    Format(
        "svmlight",
        "sparse.svmlight",
        (".svm", ".svmlight", ".libsvm"),
        sniffed=True,
        streamed=True,
        options=_ENCODING,
    ),
    Format(
        "mtx",
        "sparse.matrix_market",
        (".mtx",),
        rb"%%MatrixMarket",
        streamed=True,
        graph=True,
        options=_ENCODING,
    ),
    Format("sets", "sparse.sets", (".sets",), streamed=True, options=_TOKENS),
    Format(
        "edges",
        "sparse.edges",
        (".edges", ".edgelist"),
        sniffed=True,
        streamed=True,
        options=_TOKENS,
    ),
    Format("mpisub", "arrays.converted", (".mpisub",), rb"PK\x03\x04.{26}mpisub\.json", final=True),
)
FORMATS = {record.name: record for record in _RECORDS}
