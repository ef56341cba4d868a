"""What the fuzzer's targets share. A target returns "read" or "refused", or raises."""

from contextlib import closing
from typing import NamedTuple

import numpy as np

from mpisub.data import ReadOptions, open_dataset
from mpisub.data.saving import RowSaver
from mpisub.errors import InputError

TOKENS = [
    *(each.encode() for each in "\n\r\t ,;|\"'#%:[](){}.-+e0\\\0é$"),
    *(b"...", b"nan", b"1e999", b"null", b"#N/A", b"9" * 30, b"9" * 5000, b"[" * 2000, b'""'),
    *(b"\xff", b"\xef\xbb\xbf", b"\r\n", b"1,804", b"1.804", b"true", b" " * 3000, b"\x0c"),
]


class Loaded(NamedTuple):
    rows: list  # of (column, value) pairs if the data is sparse
    numbers: list
    ids: list | None
    told: str  # the summary and the notices


def mutated(content, random, tokens=TOKENS):
    content = bytearray(content)
    for _ in range(random.choice([1, 1, 1, 2, 5])):
        at = random.randrange(len(content) + 1)
        span = slice(at, at + random.choice([0, 1, 1, 3, 40]))
        content[span] = random.choice(
            [
                b"",
                random.choice(tokens),
                random.choice(tokens),
                content[span] * 2,
                random.randbytes(1),
            ]
        )
    return bytes(
        content[: random.randrange(len(content) + 1)] if random.random() < 0.1 else content
    )


def clear(error):
    """The message of an error, which must be one line of a readable length."""
    message = str(error)
    assert "\n" not in message and 10 < len(message) < 2500, message
    return message


def loaded(path, save_as=None, **options):
    """All that a run would take from a file, or the message with which it is refused."""
    try:
        with closing(open_dataset(path, ReadOptions(**options), check=True)) as data:
            everyone = np.arange(data.shape.n)
            features, numbers = data.take(everyone[::-1]).features[::-1], data.row_numbers(everyone)
            assert features.shape == (data.shape.n, data.shape.d)
            assert data.positions_of(numbers).tolist() == everyone.tolist()
            assert isinstance(data.column_name(data.shape.d - 1), str)
            if data.shape.sparse:
                assert np.diff(features.indptr).max() <= data.shape.longest_row
                spans = zip(features.indptr, features.indptr[1:], strict=False)
                rows = [
                    [*zip(features.indices[a:b].tolist(), features.data[a:b].tolist(), strict=True)]
                    for a, b in spans
                ]
            else:
                rows = features.tolist()
            if save_as:
                RowSaver(data, str(save_as)).save(everyone)
            told = " ".join([data.summary, *data.notices])
            return Loaded(rows, numbers.tolist(), data.ids(everyone), told)
    except InputError as error:
        return clear(error)
