"""The work of a run of TREE, as the time model counts it."""

import math
from dataclasses import dataclass
from typing import ClassVar

from mpisub.methods.tree.sizing import compared_points
from mpisub.objectives.support.protocols import CostModel
from mpisub.plan.rounds import PlannedRound, shuffles, tree_guarantee
from mpisub.plan.task import sample_size
from mpisub.plan.time_model import SECONDS, SENT, CriticalPath, Units, Work, Workload

BYTES_SHARE = 1 / 3  # of the time that a product takes in float32


@dataclass(frozen=True)
class TreeWorkload(Workload):
    wide: bool = False  # oracles compute every pair once, and store it if there is room

    rounds_are_known: ClassVar[bool] = True

    @property
    def sample(self) -> int:
        """The points of the evaluation sample; 0 if the objective has none."""
        return sample_size(self.plan.eval_sample, self.task.points.n) * self.task.objective.sampled

    @property
    def _cost_models(self) -> list[CostModel]:
        terms = (term for term, _ in self.task.objective.terms)
        return [term.cost_model for term in terms if term.cost_model is not None]

    @property
    def terms_without_cost_model(self) -> int:
        return len(self.task.objective.terms) - len(self._cost_models)

    @property
    def steady(self) -> bool:
        task = self.task
        if task.shape.sparse or task.optimizer.optimizer != "lazy" or task.constraint:
            return False
        return not self.terms_without_cost_model and all(each.steady for each in self._cost_models)

    @property
    def guarantee(self) -> float | None:
        task = self.task
        rounds = len(self.rounds)
        return tree_guarantee(rounds, task.objective, task.optimizer, task.constraint, True)

    @property
    def quicker_capacity(self) -> int | None:
        """A smaller one shortens the last machine's turn."""
        capacity = self.plan.capacity // 10
        return capacity if capacity >= 10 * self.task.k else None

    def _shuffled(self, each: PlannedRound, ranks: int) -> bool:
        return shuffles(
            self.shape, each.items, ranks,
            in_memory=self.in_memory, shared=self.shared, permuted=each.machines > 1,
        )  # fmt: skip

    def kernel_units(self, items: float, machines: float, sample: int | None = None) -> Units:
        """How often lazy greedy looks at an item depends on the data. √k stands for its growth."""
        d, k = self.values_per_row, min(self.task.k, items / machines)
        sample = self.sample if sample is None else sample
        pairs, picks = items * sample, machines * k
        products = pairs * d * (BYTES_SHARE if self.plan.in_bytes else 1)
        tiles = {
            "pair": pairs,
            "wide pair": pairs * self.wide,
            "wide pair value": products * self.wide,
            "pair value": products,
            "pair √k": pairs * k**0.5,
            "pair value √k": products * k**0.5,
            "pick point value": picks * sample * d,
            "value": items * d,
        }
        by_kernel: dict[str, Units] = {
            "distances": tiles,
            "similarities": tiles,
            "cholesky": {
                "item": items,
                "value": items * d,
                "item k": items * k,
                "value k": items * d * k,
                "value √k": items * d * k**0.5,
                "item k²": items * k * k,
            },
            "columns": {
                "item": items,
                "value": items * d,
                "item √k": items * k**0.5,
                "value √k": items * d * k**0.5,
                "value k": items * d * k,
            },
        }
        units: Units = {"normalized value": items * d * self.normalized, "pick": picks}
        kernels = [model.kernel for model in self._cost_models]
        for kernel in kernels + ["columns"] * self.terms_without_cost_model:
            for name, count in by_kernel[kernel].items():
                units[f"{kernel} {name}"] = units.get(f"{kernel} {name}", 0) + count
        return units

    def around_rounds(self, path: CriticalPath) -> Work:
        d, sample = self.values_per_row, self.sample
        scored = self.task.points.n if 0 < sample < self.task.points.n else 0  # in the last pass
        if sample:
            yield "rank 0", path.scattered(sample, 1)
            yield "rank 0", {"sample": 1, "sample value": sample * d}
            broadcast = 4 * sample * d * (path.ranks > 1)
            yield "rank 0", {SENT: broadcast, SECONDS: broadcast / path.site.network}
        if self.plan.in_bytes:  # the first round's best picks again, and the answer in float32
            yield "rank 0", self.kernel_units(self.task.k * (1 + 1 / BYTES_SHARE), 2)
        if scored:
            yield path.read(scored, path.ranks)
        cores = path.ranks * self.plan.workers
        for phase, points in ("rank 0", sample), ("scoring", scored / cores):
            pairs = points * self.task.k
            units = {"scored pair": pairs, "scored pair value": pairs * d}
            yield phase, units | {"scored value": points * d}

    def in_round(self, path: CriticalPath, each: PlannedRound) -> Work:
        yield from path.shuffle(each) if self._shuffled(each, path.ranks) else path.scatter(each)
        machines, items = path.busiest(each)
        work = [self.kernel_units(items, machines)]
        if self.plan.small_sample and each is self.rounds[0]:
            k, sample = self.task.k, self.sample
            compared = compared_points(k, sample) if self.plan.in_bytes else sample
            taken_again = self.kernel_units(machines * k, machines, compared)
            work = [self.kernel_units(items, machines, self.plan.small_sample), taken_again]
        threads = path.threads if machines == 1 else self.plan.workers
        phase = "kernel" if each.machines > 1 or path.ranks == 1 else "rank 0"
        for units in work:
            yield phase, {name: count / threads for name, count in units.items()}
        yield from path.gather(each)

    def scratch_bytes(self, ranks: int) -> tuple[int, int]:
        """One round's rows."""
        shape, total, fullest = self.shape, 0, 0
        for each in (each for each in self.rounds if self._shuffled(each, ranks)):
            machines = math.ceil(each.machines / min(ranks, each.machines))
            held = min(each.items, machines * each.largest_part)
            index = 8 * (each.items < shape.n)
            total = max(total, shape.bytes_in(each.items) + index * each.items)
            fullest = max(fullest, shape.bytes_in(held) + index * held)
        return total, fullest
