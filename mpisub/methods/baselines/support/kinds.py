"""The two restrictions that some of the baselines share."""

from mpisub.errors import InputError
from mpisub.methods.tree.method import CONSTRAINTS, GreedyMethod
from mpisub.objectives.support.base import Objective
from mpisub.plan.task import Task


class ForSizeLimit(GreedyMethod):
    """It takes no constraint."""

    serves = tuple(name for name in GreedyMethod.serves if name not in CONSTRAINTS)

    def refusal(self, obstacle: str) -> str:
        return (
            f"--algorithm {self.name} is defined for a limit of k rows alone; "
            f"leave {obstacle} out, or use --algorithm tree"
        )


class ByThresholds(GreedyMethod):
    """It has thresholds of its own, whatever the optimizer."""

    on_whole_machines = False

    def check(self, objective: Objective) -> None:
        super().check(objective)
        if self.optimizer == "stochastic":
            raise InputError(
                f"--algorithm {self.name} picks by thresholds, whose spacing is "
                "--epsilon; leave --optimizer stochastic out, or use --algorithm tree"
            )

    def unread(self, task: Task) -> dict[str, str]:
        reasons = super().unread(task)
        reasons.pop("epsilon", None)
        return reasons | {"optimizer": "it picks by thresholds of its own; see --epsilon"}
