"""Formats that mpisub recognises and does not read, each with the way out."""

import re
from collections.abc import Sequence

from mpisub.errors import InputError

_EXPORT = "save the table as CSV or Parquet"
_UNPACK = "unpack it first"
_ARRAY = "save the array as .npy or safetensors"
_POINTS = "save the points as PLY or .npy"
JSON_DOCUMENT = (
    "one JSON document, not JSON Lines; write a record on each line, as `jq -c '.[]'` and "
    "pandas' to_json(orient='records', lines=True) do"
)

_BY_CONTENT = {
    rb"\x80[\x02-\x05]": "a pickle, which is never loaded; save it as .npy or Parquet",
    rb"\xd0\xcf\x11\xe0": "an .xls spreadsheet, or one with a password; save it as .xlsx or CSV",
    rb"version https://git-lfs": "a Git LFS pointer; fetch the data with git lfs pull",
    rb'(\xef\xbb\xbf)?\s*(\{\s*"|\[\s*\{|\[\s+\[|\[\[[^\]]*\],\s*\[)': JSON_DOCUMENT,
    rb"\{'": "printed Python, not JSON Lines; write each line with json.dumps",
    rb"(?i)\s*<(!doctype|html|table[ >]|\?xml)": "HTML or XML; did a download fail?",
    rb"SQLite format 3\0": f"an SQLite database; {_EXPORT}",
    rb".{8}DUCK.\0": f"a DuckDB database; {_EXPORT}",
    rb"ORC.{0,8}[\0-\x08\x11]": f"an ORC file; {_EXPORT}",
    rb"Obj\x01": f"an Avro file; {_EXPORT}",
    rb"FEA1.{0,8}\0": "a Feather file of version 1; save it as Feather 2 or Parquet",
    rb"RD[XA][23]\n|X\n\0\0\0[\x02\x03]": f"an R data file; {_EXPORT}",
    rb"<stata_dta>|[\x71-\x73][\x01\x02]\x01\0": f"a Stata file; {_EXPORT}",
    rb"\$FL[23]@": f"an SPSS file; {_EXPORT}",
    rb"\0{12}\xc2\xea\x81\x60|HEADER RECORD\*{7}LIB": f"a SAS file; {_EXPORT}",
    rb"CDF[\x01\x02\x05]": "a classic NetCDF file; save it as NetCDF-4, which is HDF5",
    rb"SIMPLE  = ": f"a FITS file; {_ARRAY}",
    rb"GGUF[\x01-\x09]\0": f"a GGUF model; {_ARRAY}",
    rb"I[xwH][A-Za-z0-9]{2}..\0\0": "a faiss index; save its vectors as .npy",
    rb"\d+ \d+\n[^\s\0]+ [^\0-\x08]{0,999}[\0-\x08]": "binary word2vec; save it as text",
    rb"LASF.{0,24}\0": f"a LAS point cloud; {_POINTS}",
    rb"ASTM-E57": f"an E57 point cloud; {_POINTS}",
    rb"glTF[\x01\x02]\0": f"a glTF scene; {_POINTS}",
    rb"solid[^\n]*\n\s*facet normal": f"an STL mesh; {_POINTS}",
    rb".{257}ustar[\0 ]": f"a tar archive; {_UNPACK}",
    rb"7z\xbc\xaf\x27\x1c": f"a 7-Zip archive; {_UNPACK}",
    rb"Rar!\x1a\x07": f"a RAR archive; {_UNPACK}",
    rb"\x04\x22\x4d\x18": f"packed with LZ4; {_UNPACK}",
    rb"%PDF-": "a PDF document; give the data as CSV",
    rb"\x89PNG|\xff\xd8\xff|II\*\0|MM\0\*": "an image; give pixels or embeddings as one array",
}
_BY_EXTENSION = {
    ".tfrecord": f"a TFRecord file; {_EXPORT}",
    ".tfrecords": f"a TFRecord file; {_EXPORT}",
    ".stl": f"an STL mesh; {_POINTS}",
    ".lance": f"a Lance file; {_EXPORT}",
}
_BY_MEMBER = {
    r"[^/]+/data\.pkl": f"a PyTorch file, which holds a pickle and is never loaded; {_ARRAY}",
    r"xl/workbook\.bin": "an .xlsb spreadsheet; save it as .xlsx or CSV",
    r"META-INF/manifest\.xml": "an OpenDocument file, such as .ods; save it as .xlsx or CSV",
    r"Index/Document\.iwa": "a Numbers spreadsheet; export it as .xlsx or CSV",
    r"word/document\.xml": "a Word document; give the data as CSV",
}


def refuse_file(path: str, head: bytes, extension: str) -> None:
    found = (what for pattern, what in _BY_CONTENT.items() if re.match(pattern, head, re.DOTALL))
    if what := next(found, _BY_EXTENSION.get(extension)):
        raise InputError(f"{path} is {what}")


def refuse_zip(path: str, members: Sequence[str]) -> None:
    for pattern, what in _BY_MEMBER.items():
        if any(re.fullmatch(pattern, member) for member in members):
            raise InputError(f"{path} is {what}")
