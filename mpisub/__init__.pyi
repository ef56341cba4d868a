"""The public names, with every keyword spelled out for editors.

`make docs` writes this file from the docstrings and the options' definitions.
"""

from collections.abc import Callable, Iterable, Mapping, Sequence
from os import PathLike
from typing import Any

from mpisub import selector
from mpisub.api import is_root as is_root
from mpisub.errors import InputError as InputError
from mpisub.errors import MpisubError as MpisubError
from mpisub.objectives.check import check_objective as check_objective
from mpisub.report.result import Result as Result

__version__: str

def select(
    data: Any,
    k: int | float | str | Sequence[int | float | str] | None = None,
    objective: Any = "exemplar",
    capacity: int | None = None,
    seed: int = 0,
    comm: Any = None,
    *,
    quiet: bool = True,
    normalize: str = "none",
    eval_sample: int | str | None = None,
    algorithm: str = "auto",
    stratify: Any = None,
    initial: Any = None,
    represent: Any = None,
    avoid: Any = None,
    query: Any = None,
    sample_weight: Any = None,
    refine: bool = False,
    refine_passes: int = 3,
    certify: bool = False,
    phantom: str = "origin",
    bandwidth: float | str = "auto",
    noise: float = 1.0,
    kernel: str = "gaussian",
    similarity: str = "cosine",
    saturation: float = 0.1,
    redundancy: float = 0.5,
    relevance: float | None = None,
    radius: float | None = None,
    concave: str = "sqrt",
    element_weights: Any = None,
    probability: float | None = None,
    score_column: Any = None,
    score_share: float | None = None,
    metric: str = "euclidean",
    approximate: bool = False,
    cost_column: Any = None,
    budget: float | None = None,
    group_column: Any = None,
    per_group: int | str | Mapping[Any, int] | None = None,
    constraint: Callable[[list[int]], bool] | None = None,
    optimizer: str = "lazy",
    epsilon: float = 0.2,
    format: str | None = None,
    columns: str | int | Iterable[str | int] | None = None,
    exclude: str | int | Iterable[str | int] | None = None,
    id_column: str | int | None = None,
    missing: str = "error",
    undirected: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: str | bool | None = None,
    encoding: str | None = None,
    na: str | float | Iterable[str | float] | None = None,
    memory: int | str | None = None,
    threads: int | None = None,
    scratch: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    save_rows: str | PathLike[str] | None = None,
    assign: str | PathLike[str] | bool = False,
    assign_details: bool = False,
    distributed: bool = False,
) -> Result:
    """Pick the ``k`` most valuable rows of ``data``, and return the `Result` on every rank.

    ``data`` is an array, a sparse matrix, a data frame, an AnnData, a path or a list of paths. Only
    rank 0's is used, so the other ranks may pass None, for it and for keywords that hold rows or
    columns. With ``distributed=True`` each rank passes the rows that it holds, if any. The other
    keywords are the options of ``mpisub select``, with underscores.

    Bad data or settings raise `InputError` on every rank. On several ranks any other exception
    ends the whole job, because the other ranks would wait for ever.

    Other Parameters
    ----------------
    k : int | float | str | Sequence[int | float | str] | None, default None
        How many rows to pick, or a share of them such as 10%. A list such as 1%,5%,25%
        gives nested selections.
    capacity : int | None, default None
        The most rows that one machine holds.  [default: for tree about √(nk) and at least
        4096, as far as --memory allows; the other methods choose their own]
    seed : int, default 0
        Seed of the partitions and samples.
    normalize : str, default 'none'
        Give each row zero mean and unit norm, or turn the columns into z-scores.
    eval_sample : int | str | None, default None
        The rows on which the objective is evaluated.  [default: for tree 10000, or more if
        n or k is large]
    algorithm : str, default 'auto'
        local, tree, greedi, randgreedi, coreset, greedy-scaling, threshold-mr, dthresh-
        greedy, greedy, random. auto takes local for large k and otherwise tree, but
        farthest-first for k-center, matching for energy, and independent-set for dedup.
    stratify : Any, default None
        Select within each class of this column, in proportion to its size. It may also be
        an array.
    initial : Any, default None
        Rows already chosen: a result, or row numbers or ids, one a line. May be repeated.
    represent : Any, default None
        Choose from DATA to represent this data set.
    avoid : Any, default None
        Pick what these outside rows do not cover.
    query : Any, default None
        Pick what is relevant to these outside rows.
    sample_weight : Any, default None
        How much each row counts as a point to be represented: a column, or a result that
        has weights. It may also be an array.
    refine : bool, default False
        Improve the selection by swaps.
    refine_passes : int, default 3
        The most passes that --refine makes.
    certify : bool, default False
        Prove an upper bound on the optimum.
    objective : Any, default 'exemplar'
        exemplar, logdet, facility-location, saturated-coverage, graph-cut, coverage,
        probabilistic-coverage, influence, feature-based, k-center, energy, dedup, score, a
        sum such as 'exemplar+0.1*score', or your own module:Class.
    phantom : str, default 'origin'
        exemplar: its extra point is the origin, as in the paper, or too far to matter.
    bandwidth : float | str, default 'auto'
        The Gaussian or Matérn kernel's width; auto is the median distance in a sample.
    noise : float, default 1.0
        logdet: the noise's standard deviation.
    kernel : str, default 'gaussian'
        logdet: gaussian, linear, matern12, matern32 or matern52.
    similarity : str, default 'cosine'
        facility-location, saturated-coverage, graph-cut: cosine, dot, gaussian or
        precomputed. exemplar, facility-location, k-center: distance, if DATA is a matrix of
        distances.
    saturation : float, default 0.1
        saturated-coverage: the share at which a point is saturated.
    redundancy : float, default 0.5
        graph-cut: the weight of the picks' overlap. Above 0.5, it is not monotone.
    relevance : float | None, default None
        facility-location with --query: represent the query rows, and add this much of each
        pick's similarity to the nearest of them.
    radius : float | None, default None
        dedup: rows within R of each other are near-duplicates. k-center: stop once every
        row is within R of a pick.
    concave : str, default 'sqrt'
        feature-based: the curve.
    element_weights : Any, default None
        Both coverages: lines of 'element weight'; others weigh 1.
    probability : float | None, default None
        influence: the chance that an edge passes the cascade on.  [default: its weight, or
        else 1/in-degree]
    score_column : Any, default None
        The column of each row's score, of which more is better. It may also be an array.
    score_share : float | None, default None
        Trade the objective for --score-column: 0 is the objective alone, and 1 the top
        scores.
    metric : str, default 'euclidean'
        dedup, exemplar, k-center, energy: under cosine, the rows' lengths do not count, and
        a radius is 1 - cos.
    approximate : bool, default False
        dedup: compare rows only within a few cuts by place, in linear time.
    cost_column : Any, default None
        The column of each row's cost. It may also be an array.
    budget : float | None, default None
        The most the picks may cost.
    group_column : Any, default None
        The column of each row's group. It may also be an array.
    per_group : int | str | Mapping[Any, int] | None, default None
        The most picks per group: one limit, or cat=3,dog=5,*=1.
    constraint : Callable[[list[int]], bool] | None, default None
        A test of whether a list of row numbers may be picked together.
    optimizer : str, default 'lazy'
        What each machine runs: lazy, stochastic or threshold greedy, or random-greedy for
        an objective that is not monotone.
    epsilon : float, default 0.2
        For stochastic picks and thresholds: larger is faster and less exact.
    format : str | None, default None
        One of csv, npy, bfloat16, npz, hdf5, anndata, mat, safetensors, parquet, arrow,
        xlsx, fvecs, bvecs, ivecs, fbin, f16bin, u8bin, i8bin, ply, pcd, off, obj, idx,
        jsonl, word2vec, svmlight, mtx, sets, edges, mpisub. By default it follows from
        content and extension.
    columns : str | int | Iterable[str | int] | None, default None
        The features: names, 0-based numbers and ranges, such as age,3,5-9. By default, the
        one column of vectors, or else every number column.
    exclude : str | int | Iterable[str | int] | None, default None
        Columns that are not features, listed as for --columns.
    id_column : str | int | None, default None
        A column whose values name the rows in the output.
    missing : str, default 'error'
        On a missing or infinite value: stop, drop its row, or use its column's mean.
    undirected : bool, default False
        Each edge of a graph goes both ways.
    delimiter : str | None, default None
        What separates cells in text: comma, tab, space, or any mark.
    decimal : str | None, default None
        The decimal mark in text. The other may group thousands.
    header : str | bool | None, default None
        Whether the first row of text holds the columns' names.
    encoding : str | None, default None
        The encoding of text, such as cp1250.
    na : str | float | Iterable[str | float] | None, default None
        More spellings of a missing value in text, such as -999,unknown.
    memory : int | str | None, default None
        Peak memory per rank, such as 512M.  [default: 2G]
    threads : int | None, default None
        Threads per rank.  [default: its share of the cores]
    scratch : str | PathLike[str] | None, default None
        Folder for temporary files.  [default: TMPDIR or /tmp, if on a disk]
    checkpoint : str | PathLike[str] | None, default None
        Save progress here, and resume from it.
    out : str | PathLike[str] | None, default None
        Write the result as JSON.
    save_rows : str | PathLike[str] | None, default None
        Write the chosen rows, in the format of the extension.
    assign : str | PathLike[str] | bool, default False
        Write each row's nearest pick as CSV, and give the result its weights.
    assign_details : bool, default False
        Add each row's distance to its exemplar, and both their ids, to --assign.
    quiet : bool, default True
        Show no progress, and raise notices as warnings.
    comm : Any, default None
        An mpi4py communicator, whose ranks must all make this call. By default, all.
    distributed : bool, default False
        Each rank passes its own rows, and its own part of any array with a value for each
        row. Rows are numbered in rank order.
    """

def dedup(
    data: Any,
    radius: float | None,
    *,
    comm: Any = None,
    quiet: bool = True,
    capacity: int | None = None,
    seed: int = 0,
    normalize: str = "none",
    avoid: Any = None,
    score_column: Any = None,
    metric: str = "euclidean",
    approximate: bool = False,
    format: str | None = None,
    columns: str | int | Iterable[str | int] | None = None,
    exclude: str | int | Iterable[str | int] | None = None,
    id_column: str | int | None = None,
    missing: str = "error",
    undirected: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: str | bool | None = None,
    encoding: str | None = None,
    na: str | float | Iterable[str | float] | None = None,
    memory: int | str | None = None,
    threads: int | None = None,
    scratch: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    save_rows: str | PathLike[str] | None = None,
    assign: str | PathLike[str] | bool = False,
    distributed: bool = False,
) -> Result:
    """Drop near-duplicates, and return the `Result` of the kept rows on every rank.

    It goes through the rows by falling ``score_column``, with ties and unscored data in the rows'
    order. A row is kept unless a kept row, or one of ``avoid``, lies within ``radius``. The
    result's ``weights`` are the sizes of the groups. ``data`` is as for `select`.

    Other Parameters
    ----------------
    capacity : int | None, default None
        The most rows that one machine holds.  [default: for tree about √(nk) and at least
        4096, as far as --memory allows; the other methods choose their own]
    seed : int, default 0
        Seed of the partitions and samples.
    normalize : str, default 'none'
        Give each row zero mean and unit norm, or turn the columns into z-scores.
    avoid : Any, default None
        Pick what these outside rows do not cover.
    radius : float | None, default <class 'inspect._empty'>
        dedup: rows within R of each other are near-duplicates. k-center: stop once every
        row is within R of a pick.
    score_column : Any, default None
        The column of each row's score, of which more is better. It may also be an array.
    metric : str, default 'euclidean'
        dedup, exemplar, k-center, energy: under cosine, the rows' lengths do not count, and
        a radius is 1 - cos.
    approximate : bool, default False
        dedup: compare rows only within a few cuts by place, in linear time.
    format : str | None, default None
        One of csv, npy, bfloat16, npz, hdf5, anndata, mat, safetensors, parquet, arrow,
        xlsx, fvecs, bvecs, ivecs, fbin, f16bin, u8bin, i8bin, ply, pcd, off, obj, idx,
        jsonl, word2vec, svmlight, mtx, sets, edges, mpisub. By default it follows from
        content and extension.
    columns : str | int | Iterable[str | int] | None, default None
        The features: names, 0-based numbers and ranges, such as age,3,5-9. By default, the
        one column of vectors, or else every number column.
    exclude : str | int | Iterable[str | int] | None, default None
        Columns that are not features, listed as for --columns.
    id_column : str | int | None, default None
        A column whose values name the rows in the output.
    missing : str, default 'error'
        On a missing or infinite value: stop, drop its row, or use its column's mean.
    undirected : bool, default False
        Each edge of a graph goes both ways.
    delimiter : str | None, default None
        What separates cells in text: comma, tab, space, or any mark.
    decimal : str | None, default None
        The decimal mark in text. The other may group thousands.
    header : str | bool | None, default None
        Whether the first row of text holds the columns' names.
    encoding : str | None, default None
        The encoding of text, such as cp1250.
    na : str | float | Iterable[str | float] | None, default None
        More spellings of a missing value in text, such as -999,unknown.
    memory : int | str | None, default None
        Peak memory per rank, such as 512M.  [default: 2G]
    threads : int | None, default None
        Threads per rank.  [default: its share of the cores]
    scratch : str | PathLike[str] | None, default None
        Folder for temporary files.  [default: TMPDIR or /tmp, if on a disk]
    checkpoint : str | PathLike[str] | None, default None
        Save progress here, and resume from it.
    out : str | PathLike[str] | None, default None
        Write the result as JSON.
    save_rows : str | PathLike[str] | None, default None
        Write the chosen rows, in the format of the extension.
    assign : str | PathLike[str] | bool, default False
        Write each row's nearest pick as CSV, and give the result its weights.
    quiet : bool, default True
        Show no progress, and raise notices as warnings.
    comm : Any, default None
        An mpi4py communicator, whose ranks must all make this call. By default, all.
    distributed : bool, default False
        Each rank passes its own rows, and its own part of any array with a value for each
        row. Rows are numbered in rank order.
    """

def score(
    data: Any,
    rows: Any,
    *,
    comm: Any = None,
    quiet: bool = True,
    k: int | float | str | Sequence[int | float | str] | None = None,
    capacity: int | None = None,
    seed: int = 0,
    normalize: str = "none",
    eval_sample: int | str | None = None,
    stratify: Any = None,
    initial: Any = None,
    represent: Any = None,
    avoid: Any = None,
    query: Any = None,
    sample_weight: Any = None,
    certify: bool = False,
    objective: Any = "exemplar",
    phantom: str = "origin",
    bandwidth: float | str = "auto",
    noise: float = 1.0,
    kernel: str = "gaussian",
    similarity: str = "cosine",
    saturation: float = 0.1,
    redundancy: float = 0.5,
    relevance: float | None = None,
    radius: float | None = None,
    concave: str = "sqrt",
    element_weights: Any = None,
    probability: float | None = None,
    score_column: Any = None,
    score_share: float | None = None,
    metric: str = "euclidean",
    approximate: bool = False,
    cost_column: Any = None,
    budget: float | None = None,
    group_column: Any = None,
    per_group: int | str | Mapping[Any, int] | None = None,
    constraint: Callable[[list[int]], bool] | None = None,
    format: str | None = None,
    columns: str | int | Iterable[str | int] | None = None,
    exclude: str | int | Iterable[str | int] | None = None,
    id_column: str | int | None = None,
    missing: str = "error",
    undirected: bool = False,
    delimiter: str | None = None,
    decimal: str | None = None,
    header: str | bool | None = None,
    encoding: str | None = None,
    na: str | float | Iterable[str | float] | None = None,
    memory: int | str | None = None,
    threads: int | None = None,
    scratch: str | PathLike[str] | None = None,
    checkpoint: str | PathLike[str] | None = None,
    out: str | PathLike[str] | None = None,
    save_rows: str | PathLike[str] | None = None,
    assign: str | PathLike[str] | bool = False,
    assign_details: bool = False,
    distributed: bool = False,
) -> Result:
    """The `Result` of rows that are already chosen: their gains, value and value on all rows.

    ``rows`` is a `Result`, a list of row numbers or of ids, the path of either, or a list of
    results. A result brings its settings, which keywords override, and its rows are found by id
    where it and the data have ids. With ``certify=True`` the optimum is bounded as well.

    Other Parameters
    ----------------
    k : int | float | str | Sequence[int | float | str] | None, default None
        How many rows to pick, or a share of them such as 10%. A list such as 1%,5%,25%
        gives nested selections.
    capacity : int | None, default None
        The most rows that one machine holds.  [default: for tree about √(nk) and at least
        4096, as far as --memory allows; the other methods choose their own]
    seed : int, default 0
        Seed of the partitions and samples.
    normalize : str, default 'none'
        Give each row zero mean and unit norm, or turn the columns into z-scores.
    eval_sample : int | str | None, default None
        The rows on which the objective is evaluated.  [default: for tree 10000, or more if
        n or k is large]
    stratify : Any, default None
        Select within each class of this column, in proportion to its size. It may also be
        an array.
    initial : Any, default None
        Rows already chosen: a result, or row numbers or ids, one a line. May be repeated.
    represent : Any, default None
        Choose from DATA to represent this data set.
    avoid : Any, default None
        Pick what these outside rows do not cover.
    query : Any, default None
        Pick what is relevant to these outside rows.
    sample_weight : Any, default None
        How much each row counts as a point to be represented: a column, or a result that
        has weights. It may also be an array.
    certify : bool, default False
        Prove an upper bound on the optimum.
    objective : Any, default 'exemplar'
        exemplar, logdet, facility-location, saturated-coverage, graph-cut, coverage,
        probabilistic-coverage, influence, feature-based, k-center, energy, dedup, score, a
        sum such as 'exemplar+0.1*score', or your own module:Class.
    phantom : str, default 'origin'
        exemplar: its extra point is the origin, as in the paper, or too far to matter.
    bandwidth : float | str, default 'auto'
        The Gaussian or Matérn kernel's width; auto is the median distance in a sample.
    noise : float, default 1.0
        logdet: the noise's standard deviation.
    kernel : str, default 'gaussian'
        logdet: gaussian, linear, matern12, matern32 or matern52.
    similarity : str, default 'cosine'
        facility-location, saturated-coverage, graph-cut: cosine, dot, gaussian or
        precomputed. exemplar, facility-location, k-center: distance, if DATA is a matrix of
        distances.
    saturation : float, default 0.1
        saturated-coverage: the share at which a point is saturated.
    redundancy : float, default 0.5
        graph-cut: the weight of the picks' overlap. Above 0.5, it is not monotone.
    relevance : float | None, default None
        facility-location with --query: represent the query rows, and add this much of each
        pick's similarity to the nearest of them.
    radius : float | None, default None
        dedup: rows within R of each other are near-duplicates. k-center: stop once every
        row is within R of a pick.
    concave : str, default 'sqrt'
        feature-based: the curve.
    element_weights : Any, default None
        Both coverages: lines of 'element weight'; others weigh 1.
    probability : float | None, default None
        influence: the chance that an edge passes the cascade on.  [default: its weight, or
        else 1/in-degree]
    score_column : Any, default None
        The column of each row's score, of which more is better. It may also be an array.
    score_share : float | None, default None
        Trade the objective for --score-column: 0 is the objective alone, and 1 the top
        scores.
    metric : str, default 'euclidean'
        dedup, exemplar, k-center, energy: under cosine, the rows' lengths do not count, and
        a radius is 1 - cos.
    approximate : bool, default False
        dedup: compare rows only within a few cuts by place, in linear time.
    cost_column : Any, default None
        The column of each row's cost. It may also be an array.
    budget : float | None, default None
        The most the picks may cost.
    group_column : Any, default None
        The column of each row's group. It may also be an array.
    per_group : int | str | Mapping[Any, int] | None, default None
        The most picks per group: one limit, or cat=3,dog=5,*=1.
    constraint : Callable[[list[int]], bool] | None, default None
        A test of whether a list of row numbers may be picked together.
    format : str | None, default None
        One of csv, npy, bfloat16, npz, hdf5, anndata, mat, safetensors, parquet, arrow,
        xlsx, fvecs, bvecs, ivecs, fbin, f16bin, u8bin, i8bin, ply, pcd, off, obj, idx,
        jsonl, word2vec, svmlight, mtx, sets, edges, mpisub. By default it follows from
        content and extension.
    columns : str | int | Iterable[str | int] | None, default None
        The features: names, 0-based numbers and ranges, such as age,3,5-9. By default, the
        one column of vectors, or else every number column.
    exclude : str | int | Iterable[str | int] | None, default None
        Columns that are not features, listed as for --columns.
    id_column : str | int | None, default None
        A column whose values name the rows in the output.
    missing : str, default 'error'
        On a missing or infinite value: stop, drop its row, or use its column's mean.
    undirected : bool, default False
        Each edge of a graph goes both ways.
    delimiter : str | None, default None
        What separates cells in text: comma, tab, space, or any mark.
    decimal : str | None, default None
        The decimal mark in text. The other may group thousands.
    header : str | bool | None, default None
        Whether the first row of text holds the columns' names.
    encoding : str | None, default None
        The encoding of text, such as cp1250.
    na : str | float | Iterable[str | float] | None, default None
        More spellings of a missing value in text, such as -999,unknown.
    memory : int | str | None, default None
        Peak memory per rank, such as 512M.  [default: 2G]
    threads : int | None, default None
        Threads per rank.  [default: its share of the cores]
    scratch : str | PathLike[str] | None, default None
        Folder for temporary files.  [default: TMPDIR or /tmp, if on a disk]
    checkpoint : str | PathLike[str] | None, default None
        Save progress here, and resume from it.
    out : str | PathLike[str] | None, default None
        Write the result as JSON.
    save_rows : str | PathLike[str] | None, default None
        Write the chosen rows, in the format of the extension.
    assign : str | PathLike[str] | bool, default False
        Write each row's nearest pick as CSV, and give the result its weights.
    assign_details : bool, default False
        Add each row's distance to its exemplar, and both their ids, to --assign.
    quiet : bool, default True
        Show no progress, and raise notices as warnings.
    comm : Any, default None
        An mpi4py communicator, whose ranks must all make this call. By default, all.
    distributed : bool, default False
        Each rank passes its own rows, and its own part of any array with a value for each
        row. Rows are numbered in rank order.
    """

class SubsetSelector(selector.SubsetSelector):
    def __init__(
        self,
        k: int | float | str | Sequence[int | float | str] | None = None,
        objective: Any = "exemplar",
        *,
        capacity: int | None = None,
        seed: int = 0,
        normalize: str = "none",
        eval_sample: int | str | None = None,
        algorithm: str = "auto",
        stratify: Any = None,
        initial: Any = None,
        represent: Any = None,
        avoid: Any = None,
        query: Any = None,
        refine: bool = False,
        refine_passes: int = 3,
        certify: bool = False,
        phantom: str = "origin",
        bandwidth: float | str = "auto",
        noise: float = 1.0,
        kernel: str = "gaussian",
        similarity: str = "cosine",
        saturation: float = 0.1,
        redundancy: float = 0.5,
        relevance: float | None = None,
        radius: float | None = None,
        concave: str = "sqrt",
        element_weights: Any = None,
        probability: float | None = None,
        score_column: Any = None,
        score_share: float | None = None,
        metric: str = "euclidean",
        approximate: bool = False,
        cost_column: Any = None,
        budget: float | None = None,
        group_column: Any = None,
        per_group: int | str | Mapping[Any, int] | None = None,
        constraint: Callable[[list[int]], bool] | None = None,
        optimizer: str = "lazy",
        epsilon: float = 0.2,
        format: str | None = None,
        columns: str | int | Iterable[str | int] | None = None,
        exclude: str | int | Iterable[str | int] | None = None,
        id_column: str | int | None = None,
        missing: str = "error",
        undirected: bool = False,
        delimiter: str | None = None,
        decimal: str | None = None,
        header: str | bool | None = None,
        encoding: str | None = None,
        na: str | float | Iterable[str | float] | None = None,
        memory: int | str | None = None,
        threads: int | None = None,
        scratch: str | PathLike[str] | None = None,
        checkpoint: str | PathLike[str] | None = None,
        out: str | PathLike[str] | None = None,
        save_rows: str | PathLike[str] | None = None,
        assign: str | PathLike[str] | bool | None = None,
        assign_details: bool = False,
        quiet: bool = True,
        comm: Any = None,
        distributed: bool = False,
    ) -> None:
        """``assign=None`` assigns the rows if the objective is exemplar and has no query.

        Other Parameters
        ----------------
        k : int | float | str | Sequence[int | float | str] | None, default None
            How many rows to pick, or a share of them such as 10%. A list such as 1%,5%,25%
            gives nested selections.
        capacity : int | None, default None
            The most rows that one machine holds.  [default: for tree about √(nk) and at least
            4096, as far as --memory allows; the other methods choose their own]
        seed : int, default 0
            Seed of the partitions and samples.
        normalize : str, default 'none'
            Give each row zero mean and unit norm, or turn the columns into z-scores.
        eval_sample : int | str | None, default None
            The rows on which the objective is evaluated.  [default: for tree 10000, or more if
            n or k is large]
        algorithm : str, default 'auto'
            local, tree, greedi, randgreedi, coreset, greedy-scaling, threshold-mr, dthresh-
            greedy, greedy, random. auto takes local for large k and otherwise tree, but
            farthest-first for k-center, matching for energy, and independent-set for dedup.
        stratify : Any, default None
            Select within each class of this column, in proportion to its size. It may also be
            an array.
        initial : Any, default None
            Rows already chosen: a result, or row numbers or ids, one a line. May be repeated.
        represent : Any, default None
            Choose from DATA to represent this data set.
        avoid : Any, default None
            Pick what these outside rows do not cover.
        query : Any, default None
            Pick what is relevant to these outside rows.
        refine : bool, default False
            Improve the selection by swaps.
        refine_passes : int, default 3
            The most passes that --refine makes.
        certify : bool, default False
            Prove an upper bound on the optimum.
        objective : Any, default 'exemplar'
            exemplar, logdet, facility-location, saturated-coverage, graph-cut, coverage,
            probabilistic-coverage, influence, feature-based, k-center, energy, dedup, score, a
            sum such as 'exemplar+0.1*score', or your own module:Class.
        phantom : str, default 'origin'
            exemplar: its extra point is the origin, as in the paper, or too far to matter.
        bandwidth : float | str, default 'auto'
            The Gaussian or Matérn kernel's width; auto is the median distance in a sample.
        noise : float, default 1.0
            logdet: the noise's standard deviation.
        kernel : str, default 'gaussian'
            logdet: gaussian, linear, matern12, matern32 or matern52.
        similarity : str, default 'cosine'
            facility-location, saturated-coverage, graph-cut: cosine, dot, gaussian or
            precomputed. exemplar, facility-location, k-center: distance, if DATA is a matrix of
            distances.
        saturation : float, default 0.1
            saturated-coverage: the share at which a point is saturated.
        redundancy : float, default 0.5
            graph-cut: the weight of the picks' overlap. Above 0.5, it is not monotone.
        relevance : float | None, default None
            facility-location with --query: represent the query rows, and add this much of each
            pick's similarity to the nearest of them.
        radius : float | None, default None
            dedup: rows within R of each other are near-duplicates. k-center: stop once every
            row is within R of a pick.
        concave : str, default 'sqrt'
            feature-based: the curve.
        element_weights : Any, default None
            Both coverages: lines of 'element weight'; others weigh 1.
        probability : float | None, default None
            influence: the chance that an edge passes the cascade on.  [default: its weight, or
            else 1/in-degree]
        score_column : Any, default None
            The column of each row's score, of which more is better. It may also be an array.
        score_share : float | None, default None
            Trade the objective for --score-column: 0 is the objective alone, and 1 the top
            scores.
        metric : str, default 'euclidean'
            dedup, exemplar, k-center, energy: under cosine, the rows' lengths do not count, and
            a radius is 1 - cos.
        approximate : bool, default False
            dedup: compare rows only within a few cuts by place, in linear time.
        cost_column : Any, default None
            The column of each row's cost. It may also be an array.
        budget : float | None, default None
            The most the picks may cost.
        group_column : Any, default None
            The column of each row's group. It may also be an array.
        per_group : int | str | Mapping[Any, int] | None, default None
            The most picks per group: one limit, or cat=3,dog=5,*=1.
        constraint : Callable[[list[int]], bool] | None, default None
            A test of whether a list of row numbers may be picked together.
        optimizer : str, default 'lazy'
            What each machine runs: lazy, stochastic or threshold greedy, or random-greedy for
            an objective that is not monotone.
        epsilon : float, default 0.2
            For stochastic picks and thresholds: larger is faster and less exact.
        format : str | None, default None
            One of csv, npy, bfloat16, npz, hdf5, anndata, mat, safetensors, parquet, arrow,
            xlsx, fvecs, bvecs, ivecs, fbin, f16bin, u8bin, i8bin, ply, pcd, off, obj, idx,
            jsonl, word2vec, svmlight, mtx, sets, edges, mpisub. By default it follows from
            content and extension.
        columns : str | int | Iterable[str | int] | None, default None
            The features: names, 0-based numbers and ranges, such as age,3,5-9. By default, the
            one column of vectors, or else every number column.
        exclude : str | int | Iterable[str | int] | None, default None
            Columns that are not features, listed as for --columns.
        id_column : str | int | None, default None
            A column whose values name the rows in the output.
        missing : str, default 'error'
            On a missing or infinite value: stop, drop its row, or use its column's mean.
        undirected : bool, default False
            Each edge of a graph goes both ways.
        delimiter : str | None, default None
            What separates cells in text: comma, tab, space, or any mark.
        decimal : str | None, default None
            The decimal mark in text. The other may group thousands.
        header : str | bool | None, default None
            Whether the first row of text holds the columns' names.
        encoding : str | None, default None
            The encoding of text, such as cp1250.
        na : str | float | Iterable[str | float] | None, default None
            More spellings of a missing value in text, such as -999,unknown.
        memory : int | str | None, default None
            Peak memory per rank, such as 512M.  [default: 2G]
        threads : int | None, default None
            Threads per rank.  [default: its share of the cores]
        scratch : str | PathLike[str] | None, default None
            Folder for temporary files.  [default: TMPDIR or /tmp, if on a disk]
        checkpoint : str | PathLike[str] | None, default None
            Save progress here, and resume from it.
        out : str | PathLike[str] | None, default None
            Write the result as JSON.
        save_rows : str | PathLike[str] | None, default None
            Write the chosen rows, in the format of the extension.
        assign : str | PathLike[str] | bool | None, default None
            Write each row's nearest pick as CSV, and give the result its weights.
        assign_details : bool, default False
            Add each row's distance to its exemplar, and both their ids, to --assign.
        quiet : bool, default True
            Show no progress, and raise notices as warnings.
        comm : Any, default None
            An mpi4py communicator, whose ranks must all make this call. By default, all.
        distributed : bool, default False
            Each rank passes its own rows, and its own part of any array with a value for each
            row. Rows are numbered in rank order.
        """
