"""The options that choose and shape the objective."""

from dataclasses import dataclass
from typing import Any

from mpisub.objectives.registry import REGISTRY
from mpisub.options import Options, anything, choice, column_or_array, option, real, switch, word_or


@dataclass(frozen=True)
class ObjectiveOptions(Options):
    objective: Any = option(
        "exemplar",
        anything,
        "NAME",
        ", ".join(REGISTRY) + ", a sum such as 'exemplar+0.1*score', or your own module:Class.",
    )
    phantom: str = option(
        "origin",
        choice("origin", "far"),
        "origin|far",
        "exemplar: its extra point is the origin, as in the paper, or too far to matter.",
    )
    bandwidth: float | str = option(
        "auto",
        word_or("auto", real()),
        "H|auto",
        "The Gaussian or Matérn kernel's width; auto is the median distance in a sample.",
    )
    noise: float = option(1.0, real(), "SIGMA", "logdet: the noise's standard deviation.")
    kernel: str = option(
        "gaussian",
        choice("gaussian", "linear", "matern12", "matern32", "matern52"),
        "NAME",
        "logdet: gaussian, linear, matern12, matern32 or matern52.",
    )
    similarity: str = option(
        "cosine",
        choice("cosine", "dot", "gaussian", "precomputed", "distance"),
        "NAME",
        "facility-location, saturated-coverage, graph-cut: cosine, dot, gaussian or precomputed. "
        "exemplar, facility-location, k-center: distance, if DATA is a matrix of distances.",
    )
    saturation: float = option(
        0.1, real(0, 1), "SHARE", "saturated-coverage: the share at which a point is saturated."
    )
    redundancy: float = option(
        0.5,
        real(0, 1e30, closed=True),
        "LAMBDA",
        "graph-cut: the weight of the picks' overlap. Above 0.5, it is not monotone.",
    )
    relevance: float | None = option(
        None,
        real(0, 1e30, closed=True),
        "ETA",
        "facility-location with --query: represent the query rows, and add this much of each "
        "pick's similarity to the nearest of them.",
    )
    radius: float | None = option(
        None,
        real(closed=True),
        "R",
        "dedup: rows within R of each other are near-duplicates. k-center: stop once every row is "
        "within R of a pick.",
    )
    concave: str = option("sqrt", choice("sqrt", "log"), "sqrt|log", "feature-based: the curve.")
    element_weights: Any = option(
        None, anything, "FILE", "Both coverages: lines of 'element weight'; others weigh 1."
    )
    probability: float | None = option(
        None,
        real(0, 1, closed=True),
        "P",
        "influence: the chance that an edge passes the cascade on.  "
        "[default: its weight, or else 1/in-degree]",
    )
    score_column: Any = option(
        None,
        column_or_array,
        "C",
        "The column of each row's score, of which more is better.",
    )
    score_share: float | None = option(
        None,
        real(0, 1, closed=True),
        "T",
        "Trade the objective for --score-column: 0 is the objective alone, and 1 the top scores.",
    )
    metric: str = option(
        "euclidean",
        choice("euclidean", "cosine"),
        "euclidean|cosine",
        "dedup, exemplar, k-center, energy: under cosine, the rows' lengths do not count, and a "
        "radius is 1 - cos.",
    )
    approximate: bool = option(
        False, switch, "", "dedup: compare rows only within a few cuts by place, in linear time."
    )

    @property
    def on_distances(self) -> bool:
        """The data is a matrix of distances, and has no features."""
        return self.similarity == "distance"
