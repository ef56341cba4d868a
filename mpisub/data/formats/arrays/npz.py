"""NumPy's .npz archives: one dense array, or a SciPy sparse matrix."""

import struct
import zipfile
from collections.abc import Iterator, Sequence
from contextlib import closing, contextmanager
from functools import partial

from mpisub.data.columns import check_widths
from mpisub.data.compression import Stream, open_member, open_zip
from mpisub.data.formats.arrays.header import Header, choose_array, read_dense, remainder
from mpisub.data.formats.arrays.npy import npy_header
from mpisub.data.formats.sparse import coo
from mpisub.data.formats.sparse.compressed import compressed_batches
from mpisub.data.pipes import backing_of, open_file
from mpisub.data.reader import Batch, Request, stage_shares
from mpisub.data.shares import file_shares
from mpisub.data.store import DenseMatrix, Spool, Table
from mpisub.data.wording import listing
from mpisub.errors import InputError


class Archive:
    """A zip file of .npy members. Those that are not compressed are read in place."""

    def __init__(self, path: str) -> None:
        self.path, self._file = path, backing_of(path)
        self._zip = open_zip(path)
        self.arrays = [name[:-4] for name in self._zip.namelist() if name.endswith(".npy")]

    def close(self) -> None:
        self._zip.close()

    @contextmanager
    def stream(self, member: str) -> Iterator[Stream]:
        name = f"{self.path}:{listing([member.removesuffix('.npy')])}"
        with open_member(self._zip, member, name) as file:
            info = self._zip.getinfo(member)
            stored = info.compress_type == zipfile.ZIP_STORED
            yield Stream(file, name, None if stored else info.compress_size)

    def is_packed(self, array: str) -> bool:
        return self._zip.getinfo(array + ".npy").compress_type != zipfile.ZIP_STORED

    def shape(self, array: str) -> tuple[int, ...]:
        with self.stream(array + ".npy") as stream:
            return npy_header(stream, objects=True)[0]

    def verify(self, most: int) -> None:
        """Read each member of at most that many bytes to its end, where zipfile checks its CRC."""
        for info in self._zip.infolist():
            if b"PK\x01\x02" in info.comment + info.extra:  # a wrong length hides later members
                raise InputError(f"{self.path} is damaged; copy or write it again")
            with self.stream(info.filename) as stream:
                while info.file_size <= most and stream.read(2**20):
                    pass

    def matrix(self, array: str, spool: Spool) -> DenseMatrix:
        with self.stream(array + ".npy") as stream:
            header = Header(stream.name, *npy_header(stream))
            if stream.compressed:
                return header.matrix(*remainder(stream, spool), spool)
        info = self._zip.getinfo(array + ".npy")
        with open_file(self.path) as file:
            file.seek(info.header_offset + 26)  # the lengths of the local name and extra field
            start = info.header_offset + 30 + sum(struct.unpack("<HH", file.read(4)))
        size = min(info.file_size, self._file.size - start)
        return header.matrix(self._file, start + stream.position, size - stream.position, spool)


def read(paths: Sequence[str], request: Request) -> Table:
    with closing(Archive(paths[0])) as archive:
        sparse = {"format", "shape", "data"} <= set(archive.arrays)
        packed = not sparse and archive.is_packed(_chosen(archive, request))
    if sparse:
        shares = file_shares(paths, request)
        with closing(Archive(paths[0])) as archive, request.temporary_scratch() as scratch:
            first = paths[0], _sparse_layout(archive, scratch.spool())[2]
        table = stage_shares(partial(_sparse_batches, first), shares, request)
    else:
        table = read_dense(paths, request, partial(_dense, request.blank()), packed)
    return coo.as_graph(table, request, 0, None) if request.options.format == "edges" else table


def _chosen(archive: Archive, request: Request) -> str:
    shapes = {name: archive.shape(name) for name in archive.arrays}
    return choose_array(shapes, archive.path, request)


def _dense(request: Request, path: str, spool: Spool) -> DenseMatrix:
    with closing(Archive(path)) as archive:
        return archive.matrix(_chosen(archive, request), spool)


def _sparse_layout(archive: Archive, spool: Spool) -> tuple[str, int, int]:
    """A sparse matrix's form, rows and columns."""
    with archive.stream("format.npy") as stream:
        npy_header(stream)
        form = stream.read(16).replace(b"\0", b"").decode(errors="replace")
    shape = archive.matrix("shape", spool)
    if form not in ("csr", "csc", "coo") or shape.n != 2 or shape.dtype.kind == "f":
        raise InputError(f"{archive.path} is a sparse {form} array; save a matrix with .tocsr()")
    n, width = shape.read(0, 2)[:, 0].tolist()
    return form, n, width


def _sparse_batches(
    first: tuple[str, int], request: Request, paths: Sequence[str]
) -> Iterator[Batch]:
    """``first`` is the first shard's path and width."""
    for path in paths:
        with closing(Archive(path)) as archive, request.temporary_scratch() as scratch:
            spool = scratch.spool()
            form, n, width = _sparse_layout(archive, spool)
            check_widths([first[1], width], [first[0], path])
            names = ("row", "col") if form == "coo" else ("indptr", "indices")
            parts = [archive.matrix(name, spool) for name in (*names, "data")]
            yield from compressed_batches(form, parts, n, width, path, request)
