"""Writing matrices as a .npy file, or as the members of an uncompressed zip file.

The place of every row in the file is known beforehand, so each rank writes a share of the rows.
"""

import io
import os
import zipfile
import zlib
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from functools import partial
from itertools import pairwise

import numpy as np

from mpisub import files
from mpisub.data.formats.arrays.npy import write_npy
from mpisub.data.reader import Request
from mpisub.data.shares import even_cuts, seen_by
from mpisub.data.store import Matrix, spans
from mpisub.rows import BLOCK_BYTES

_CRC_POLYNOMIAL = 0xEDB88320  # of CRC-32, whose highest bit stands for x to the power of 0


@dataclass(frozen=True)
class Array:
    """The content of a .npy file."""

    matrix: Matrix
    shape: tuple[int, ...]

    @property
    def header(self) -> bytes:
        written = io.BytesIO()
        write_npy(written, self.shape, self.matrix.dtype, ())
        return written.getvalue()

    @property
    def row_bytes(self) -> int:
        return self.matrix.width * self.matrix.dtype.itemsize

    @property
    def size(self) -> int:
        return len(self.header) + self.matrix.n * self.row_bytes


def write_array(path: str, array: Array, request: Request, ranks: int) -> None:
    """``ranks`` is the number of ranks that can read the matrix: all, or 1."""
    with files.whole(path) as draft:
        with open(draft, "wb") as file:
            file.write(array.header)
        _fill(draft, [array], [len(array.header)], request, ranks)


def write_zip(
    path: str, first: tuple[str, bytes], arrays: Mapping[str, Array], request: Request, ranks: int
) -> None:
    """``first`` is the name and the content of the member that stands before the arrays."""
    name, content = first
    members = [zipfile.ZipInfo(each) for each in (name, *arrays)]
    heads = [content, *(array.header for array in arrays.values())]
    sizes = [len(content), *(array.size for array in arrays.values())]
    offsets, end = [], 0  # where the rows of each member start, and where the last one ends
    for member, head, size in zip(members, heads, sizes, strict=True):
        member.header_offset, member.CRC = end, zlib.crc32(head)
        member.file_size = member.compress_size = size
        member.external_attr = 0o600 << 16  # the mode of the file that unzip makes
        start = end + len(_local_header(member))
        offsets.append(start + len(head))
        end = start + size
    with files.whole(path) as draft:
        open(draft, "wb").close()
        for share in _fill(draft, list(arrays.values()), offsets[1:], request, ranks):
            for member, (checksum, size) in zip(members[1:], share, strict=True):
                member.CRC = joined_crc(member.CRC, checksum, size)
        with open(draft, "r+b") as file:
            for member, head in zip(members, heads, strict=True):
                file.seek(member.header_offset)
                file.write(_local_header(member) + head)
            file.seek(end)
            with zipfile.ZipFile(file, "w") as archive:  # closing it writes the directory
                archive.filelist += members


def _local_header(member: zipfile.ZipInfo) -> bytes:
    return member.FileHeader(zip64=member.filename.endswith(".npy"))


def _fill(
    draft: str, arrays: Sequence[Array], offsets: Sequence[int], request: Request, ranks: int
) -> list[list[tuple[int, int]]]:
    """Write each array's rows from its offset. Gives what `_write_share` gave each rank."""
    if ranks > 1 and not seen_by([[draft]] * ranks, request):
        ranks = 1
    cuts = (pairwise(even_cuts(array.matrix.n, ranks)) for array in arrays)
    shares = list(zip(*cuts, strict=True))
    return request.map(partial(_write_share, draft, arrays, offsets), shares)


def _write_share(
    draft: str,
    arrays: Sequence[Array],
    offsets: Sequence[int],
    request: Request,
    share: Sequence[tuple[int, int]],
) -> list[tuple[int, int]]:
    """The CRC-32 and the size of the bytes that were written of each array."""
    written = []
    # An NFS client that may also read can write back whole pages, over another rank's bytes.
    with open(os.open(draft, os.O_WRONLY), "wb") as file:
        for array, offset, (first, last) in zip(arrays, offsets, share, strict=True):
            file.seek(offset + first * array.row_bytes)
            checksum, step = 0, max(1, BLOCK_BYTES // max(1, array.row_bytes))
            for start, stop in spans(last - first, step):
                rows = array.matrix.read(first + start, first + stop)
                block = np.ascontiguousarray(rows, array.matrix.dtype).reshape(-1).view(np.uint8)
                checksum = zlib.crc32(block.data, checksum)
                file.write(block.data)
            written.append((checksum, (last - first) * array.row_bytes))
        file.flush()
        os.fsync(file.fileno())
    return written


def joined_crc(earlier: int, later: int, size: int) -> int:
    """The CRC-32 of two runs of bytes, from that of each. ``size`` is the later one's length.

    The earlier one is multiplied by x to the power of the later one's bits, by repeated squaring.
    """
    power = 1 << (31 - 8)
    while size:
        if size % 2:
            earlier = _product(earlier, power)
        power, size = _product(power, power), size // 2
    return earlier ^ later


def _product(first: int, second: int) -> int:
    """Of two polynomials over the bits, modulo that of CRC-32."""
    product = 0
    for bit in reversed(range(32)):
        if first >> bit & 1:
            product ^= second
        second = second >> 1 ^ _CRC_POLYNOMIAL * (second & 1)
    return product
