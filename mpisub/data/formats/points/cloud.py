"""What the formats share: a header says what each point holds, and text or binary points follow."""

from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from mpisub.data import limits
from mpisub.data.columns import unlike_shards
from mpisub.data.compression import open_stream
from mpisub.data.reader import Batch, Request, stage
from mpisub.data.store import Schema, Table, spans
from mpisub.data.text.chunks import Chunk, token_chunks
from mpisub.data.wording import listing
from mpisub.errors import InputError
from mpisub.rows import BLOCK_BYTES

POSITION = ("x", "y", "z")
HEADER_BYTES = 2**16

Line = tuple[int, bytes]  # with its number


@dataclass(frozen=True)
class PointLayout:
    names: Sequence[str]  # of a point's values
    count: int | None = None  # of the points, if the header says
    header: bytes = b""
    record: np.dtype | None = None  # of a binary point, with a field for each name
    keyword: bytes = b""  # that starts the line of a point, where other lines lie between them
    whole_lines: bool = True  # no further values may follow on a point's line


def header_of(path: str) -> bytes:
    with open_stream(path) as stream:
        return stream.read(HEADER_BYTES)


def read_points(
    paths: Sequence[str], request: Request, layout_of: Callable[[str], PointLayout]
) -> Table:
    """The features are x, y and z, if the points have those."""

    def checked(path: str) -> PointLayout:
        try:
            return layout_of(path)
        except InputError:
            raise
        except (ValueError, LookupError, TypeError):
            raise InputError(
                f"{path} has no valid {request.format.upper()} header; is it truncated or damaged?"
            ) from None

    layouts = [*map(checked, paths)]
    names = layouts[0].names
    for path, layout in zip(paths, layouts, strict=True):
        if layout.names != names:
            raise unlike_shards(paths[0], listing(names), path, listing(layout.names))
    if not 0 < len(names) <= limits.TEXT_COLUMNS:
        raise InputError(f"the points of {paths[0]} have {len(names):,} values; is it damaged?")
    others = [j for j, name in enumerate(names) if name not in POSITION]
    unused = dict.fromkeys(others if set(POSITION) <= set(names) else (), "beside x, y, z")
    dtype = np.result_type(*{each for layout in layouts for each in _dtypes(layout)})
    batches = (
        Batch(block.astype(dtype))
        for path, layout in zip(paths, layouts, strict=True)
        for block in _counted(path, layout, request)
    )
    return stage(batches, request, Schema(len(names), dict(enumerate(names)), unused=unused))


def _dtypes(layout: PointLayout) -> list[np.dtype]:
    record = layout.record
    return [np.dtype(float)] if record is None else [record[name] for name in record.names or ()]


def _counted(path: str, layout: PointLayout, request: Request) -> Iterator[np.ndarray]:
    seen = 0
    for block in (_text if layout.record is None else _binary)(path, layout, request):
        seen += len(block)
        yield block
    if layout.count not in (None, seen):
        raise InputError(
            f"{path} is truncated: its header claims {layout.count:,} points, but {seen:,} follow"
        )


def _binary(path: str, layout: PointLayout, request: Request) -> Iterator[np.ndarray]:
    record = np.dtype(layout.record)
    request.needs(4 * BLOCK_BYTES)
    with open_stream(path) as stream:
        stream.read(len(layout.header))
        for start, stop in spans(layout.count or 0, max(1, BLOCK_BYTES // (8 * record.itemsize))):
            data = stream.read((stop - start) * record.itemsize)
            points = np.frombuffer(data, record, len(data) // record.itemsize)
            with np.errstate(invalid="ignore"):  # a colour that is packed into a float
                yield np.column_stack([points[name] for name in record.names or ()])
            if len(points) < stop - start:
                return


def _text(path: str, layout: PointLayout, request: Request) -> Iterator[np.ndarray]:
    above, left = len(layout.header.splitlines()), layout.count
    for chunk in token_chunks([path], request):
        lines = [(at, line.partition(b"#")[0].strip()) for at, line in chunk.lines() if at > above]
        if keyword := layout.keyword:
            pairs = ((at, line.split(None, 1)) for at, line in lines)
            lines = [(at, pair[-1]) for at, pair in pairs if pair[:1] == [keyword]]
        lines = [(at, line) for at, line in lines if line][:left]
        if lines:
            yield _parsed(lines, layout, chunk)
        if left is not None:
            left -= len(lines)
            if not left:
                return


def _parsed(lines: Sequence[Line], layout: PointLayout, chunk: Chunk) -> np.ndarray:
    width = len(layout.names)
    columns = None if layout.whole_lines else range(width)
    try:
        block = np.loadtxt([line for _, line in lines], ndmin=2, usecols=columns, encoding="ascii")
        if block.shape == (len(lines), width):
            return block
    except ValueError:
        pass
    if len(lines) == 1:
        raise chunk.error(lines[0][0], f"expected a point of {width:,} numbers; is it damaged?")
    half = len(lines) // 2
    return np.vstack([_parsed(part, layout, chunk) for part in (lines[:half], lines[half:])])
