"""Text files as chunks of whole lines in UTF-8, whatever their encoding and line ends."""

import codecs
import os
import re
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from itertools import compress

import numpy as np

from mpisub.data import limits
from mpisub.data.compression import open_stream
from mpisub.data.reader import Request
from mpisub.errors import InputError
from mpisub.files import INPUT_READ

CHUNK_BYTES = 2**20
_MARKS = {
    codecs.BOM_UTF32_LE: "utf-32",  # starts like the next
    codecs.BOM_UTF16_LE: "utf-16",
    codecs.BOM_UTF32_BE: "utf-32",
    codecs.BOM_UTF16_BE: "utf-16",
}


@dataclass(frozen=True)
class Chunk:
    data: bytes
    path: str
    line: int  # the number of its first line, from 1

    def lines(self) -> Iterator[tuple[int, bytes]]:
        """Those that are not empty, each with its number."""
        lines = self.data.splitlines()
        return compress(enumerate(lines, self.line), lines)

    def _start_of(self, line: int) -> int:
        passed = re.match(rb"(?:[^\r\n]*+(?:\r\n?|\n)){%d}+" % max(0, line - self.line), self.data)
        return passed.end() if passed else len(self.data)

    def above(self, line: int) -> "Chunk":
        """What stands before that line."""
        return Chunk(self.data[: self._start_of(line)], self.path, self.line)

    def below(self, line: int) -> "Chunk":
        """What is left from that line on."""
        if line <= self.line:
            return self
        if line > self.line + line_ends(self.data):
            return Chunk(b"", self.path, line)
        return Chunk(self.data[self._start_of(line) :], self.path, line)

    def error(self, line: int, problem: str) -> InputError:
        return InputError(f"{self.path}, line {line}: {problem}")


@dataclass(frozen=True)
class Span:
    """Whole records of a file. Only one that is neither packed nor recoded is read in part."""

    path: str
    start: int = 0
    stop: int | None = None  # None for the end of the file
    line: int = 1  # the number of its first line


def wide_encoding(head: bytes) -> str | None:
    """UTF-16 or UTF-32, told by a byte-order mark or by the zero bytes of plain letters."""
    for mark, encoding in _MARKS.items():
        if head.startswith(mark):
            return encoding
    even, odd = head[0:200:2], head[1:200:2]
    for low, high, encoding in ((even, odd, "utf-16-le"), (odd, even, "utf-16-be")):
        if 0 not in low and high.count(0) > 0.8 * len(high):
            return encoding
    return None


def decode_head(head: bytes) -> str:
    return head.decode(wide_encoding(head) or "utf-8-sig", errors="replace")


def after_last_line(data: bytes) -> int:
    """Where the last whole line ends. A final CR may be half of a CRLF, so it does not count."""
    return data.rfind(b"\n") + 1 or data.rfind(b"\r", 0, -1) + 1


def plain_blocks(span: Span, size: int) -> Iterator[bytes]:
    """Blocks that end where those of the whole file do, so that they give the same chunks."""
    with open(span.path, "rb") as file:
        stop = os.fstat(file.fileno()).st_size if span.stop is None else span.stop
        position = file.seek(span.start)
        while block := file.read(min(size - position % size, stop - position)):
            INPUT_READ.add(len(block))
            position += len(block)
            yield block


def _blocks(path: str, encoding: str | None, size: int) -> Iterator[bytes]:
    """Blocks in an encoding that keeps ASCII as it is."""
    with open_stream(path) as stream:
        block = stream.read(max(size, 256))
        encoding = encoding or wide_encoding(block)
        decoder = codecs.getincrementaldecoder(encoding)() if encoding else None
        try:
            while block:
                INPUT_READ.add(len(block))
                yield decoder.decode(block).encode() if decoder else block
                block = stream.read(size)
            if decoder:
                decoder.decode(b"", final=True)
        except UnicodeError:
            raise InputError(
                f"{path} is truncated or is not {encoding} text; name its encoding with --encoding"
            ) from None


def _utf8(data: bytes, request: Request) -> bytes:
    try:
        if not data.isascii():
            data.decode()
    except UnicodeDecodeError:
        request.note("text is not UTF-8, read as cp1252 (see --encoding)")
        return data.decode("cp1252", errors="replace").encode()
    return data


def line_ends(data: bytes, end: int = -1) -> int:
    """How many there are before ``end``."""
    codes = np.frombuffer(data, np.uint8, end)
    count = np.count_nonzero(codes == 10)
    if b"\r" in data:
        count += np.count_nonzero(codes.take(np.flatnonzero(codes == 13) + 1, mode="clip") != 10)
    return int(count)


def chunks(
    file: str | Span,
    request: Request,
    cut: Callable[[bytes], int] = after_last_line,
    size: int | None = None,
) -> Iterator[Chunk]:
    """Chunks of about ``size`` bytes. ``cut`` says how much of some bytes is whole records."""
    span = file if isinstance(file, Span) else Span(file)
    path, line, rest = span.path, span.line, b""
    if request.text_of:
        blocks = request.text_of(path)
    elif span != Span(path):
        blocks = plain_blocks(span, size or CHUNK_BYTES)
    else:
        blocks = _blocks(path, request.options.encoding, size or CHUNK_BYTES)
    block = next(blocks, b"")
    if not span.start:
        block = block.removeprefix(codecs.BOM_UTF8)
    while True:
        following = next(blocks, None)
        data = rest + block if rest else block
        if following is None:
            data = data.removesuffix(b"\x1a")  # how DOS ends a file
        end = len(data) if following is None else cut(data)
        data, rest = data[:end], data[end:]
        if b"\0" in data or b"\0" in rest:
            raise InputError(
                f"{path} is not text, or is damaged: it has zero bytes. Give --format for a "
                "binary format, or --encoding for wide text"
            )
        if len(rest) > limits.LINE_BYTES:
            raise InputError(
                f"{path}, line {line}: the line is longer than {limits.LINE_BYTES >> 20} MB, or "
                "opens a quote that is never closed. Save such wide rows as .npy or .npz"
            )
        if data:
            yield Chunk(_utf8(data, request), path, line)
            line += line_ends(data)
        if following is None:
            return
        block = following


def chunk_bytes(tokens: bool = False) -> int:
    return CHUNK_BYTES // 4 if tokens else CHUNK_BYTES


def token_chunks(paths: Sequence[str | Span], request: Request) -> Iterator[Chunk]:
    """Chunks small enough to be split into Python objects."""
    for path in paths:
        for chunk in chunks(path, request, size=chunk_bytes(tokens=True)):
            request.needs(2**22 + 96 * len(chunk.data))
            yield chunk
