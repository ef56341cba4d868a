"""The methods. A new one is a folder beside this file, and a line here."""

from typing import NamedTuple


class Entry(NamedTuple):
    module: str
    class_name: str
    objective: str | None = None  # if there is one that this method alone serves
    takes_score: bool = False  # beside that objective


METHODS = {
    "local": Entry("local.method", "Local"),
    "farthest-first": Entry("k_center.method", "FarthestFirst", objective="k-center"),
    "matching": Entry("matching.method", "Matching", objective="energy", takes_score=True),
    "independent-set": Entry("dedup.method", "IndependentSet", objective="dedup"),
    "tree": Entry("tree.method", "Tree"),
    "greedi": Entry("baselines.greedi", "GreeDi"),
    "randgreedi": Entry("baselines.randgreedi", "RandGreeDi"),
    "coreset": Entry("baselines.coreset", "CoreSets"),
    "greedy-scaling": Entry("baselines.greedy_scaling", "GreedyScaling"),
    "threshold-mr": Entry("baselines.threshold_mr", "ThresholdMR"),
    "dthresh-greedy": Entry("baselines.dthresh_greedy", "DThreshGreedy"),
    "greedy": Entry("baselines.greedy", "Greedy"),
    "random": Entry("baselines.random", "RandomRows"),
}

TABLE_1 = ("tree", *(name for name, each in METHODS.items() if each.module.startswith("baselines")))
"""The algorithms that the paper compares."""

CENTRALIZED, RANDOM = "greedy", "random"  # the two ends of a comparison
