"""Sets and graphs."""

from unittest import mock

import numpy as np
import pytest
import scipy.sparse as sp
from hypothesis import given
from hypothesis import strategies as st
from reading import everything, opened, written

from mpisub.data.formats.sparse import coo
from mpisub.data.saving import RowSaver
from mpisub.data.text import chunks
from mpisub.errors import InputError


def sets_in(data):
    return [{data.column_name(j) for j in np.flatnonzero(row)} for row in everything(data)]


def edges_in(data):
    weights, nodes = everything(data), data.ids(np.arange(data.shape.n))
    return nodes, {(nodes[i], nodes[j]): weights[i, j] for i, j in np.argwhere(weights)}


@pytest.mark.parametrize(
    ("content", "expected"),
    [
        ("1 2 2 \n\n3  1\r\n", [{"1", "2"}, {"1", "3"}]),
        ("# a note\n#tag é\n#tag\n", [{"#tag", "é"}, {"#tag"}]),
        (
            'whole milk, tea,,\ntea\n,,\n"a,b",tea\n',
            [{"whole milk", "tea"}, {"tea"}, {"a,b", "tea"}],
        ),
        ("a b\tc\n", [{"a b", "c"}]),
        ("a b\nc d\ne,f g\n", [{"a", "b"}, {"c", "d"}, {"e,f", "g"}]),
    ],
)
def test_a_line_is_a_set(tmp_path, content, expected):
    with opened(written(tmp_path, content), format="sets") as data:
        assert (data.kind, sets_in(data), everything(data).max()) == ("sets", expected, 1)
        RowSaver(data, str(tmp_path / "out.txt")).save(np.arange(len(expected)))
    with opened(tmp_path / "out.txt", format="sets") as data:
        assert sets_in(data) == expected


def test_a_callers_sets_keep_the_empty_ones():
    with opened([{"a", "b"}, [], ("b", 3)], format="sets") as data:
        assert sets_in(data) == [{"a", "b"}, set(), {"b", "3"}]


@pytest.mark.parametrize(
    ("content", "nodes", "edges"),
    [
        ("# note\n10 9\n10\t9\n9 -1\n", [-1, 9, 10], {(10, 9): 1, (9, -1): 1}),
        (
            "% note\nb a 0.5\n10 b 2\nb a 0.25\n",
            ["10", "a", "b"],
            {("b", "a"): 0.5, ("10", "b"): 2},
        ),
        ("Source,Target\nNew York,Rome\n", ["New York", "Rome"], {("New York", "Rome"): 1}),
        ("u;v;w\na;b;3\n", ["a", "b"], {("a", "b"): 3}),
        ("u v\n1 2\n", [1, 2], {(1, 2): 1}),
        ("7 007\n", ["007", "7"], {("7", "007"): 1}),
        ("1 2 {}\n", [1, 2], {(1, 2): 1}),
        ("1 2 {'a': 1, 'weight': 4}\n", [1, 2], {(1, 2): 4}),
        ("%%MatrixMarket matrix coordinate pattern general\n3 3 1\n2 1\n", [1, 2, 3], {(2, 1): 1}),
    ],
)
def test_a_line_is_an_edge(tmp_path, content, nodes, edges):
    with opened(written(tmp_path, content), format="edges") as data:
        assert (data.kind, data.weighted) == ("graph", set(edges.values()) != {1})
        assert edges_in(data) == (nodes, edges)


@pytest.mark.parametrize(
    ("content", "cause"),
    [
        ("1 2\n3\n", "line 2: expected 2 cells"),
        ("1 2 1\n3 4\n", "line 2: expected 3 cells"),
        ("1 2 1\n3 4 nan\n", "line 2: the weight 'nan'"),
        ("1,2,1\n" * 50_000 + "3,4,x\n", "line 50001: the weight 'x'"),
        ("# nothing\n", "no edges"),
        ("%%MatrixMarket matrix coordinate pattern general\n3 2 1\n2 1\n", "no graph"),
    ],
    ids=lambda value: value[:20],
)
def test_a_faulty_graph_is_refused(tmp_path, content, cause):
    with pytest.raises(InputError, match=cause):
        opened(written(tmp_path, content), format="edges")


def test_a_sparse_matrix_may_be_a_graph():
    with opened(sp.csr_array([[0, 2], [0, 0]]), format="edges", undirected=True) as data:
        assert edges_in(data) == ([0, 1], {(0, 1): 2, (1, 0): 2})


@given(
    st.lists(st.tuples(st.integers(0, 30), st.integers(0, 30), st.integers(1, 9)), min_size=1),
    st.booleans(),
)
def test_any_edge_list_comes_back(tmp_path_factory, listed, undirected):
    path = written(
        tmp_path_factory.getbasetemp(),
        "#\n" * 120 + "".join(f"{a} {b} {w}\n" for a, b, w in listed),
    )
    both = listed + [(b, a, w) for a, b, w in listed if undirected]
    expected = {(a, b): w for a, b, w in sorted(both)}
    with (
        mock.patch.multiple(coo, RUN=4, BINS=4),
        mock.patch.object(chunks, "CHUNK_BYTES", 100),
        opened(path, format="edges", undirected=undirected) as data,
    ):
        assert edges_in(data) == (sorted({node for edge in expected for node in edge}), expected)
