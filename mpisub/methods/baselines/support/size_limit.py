"""The baselines that are defined for a limit of k rows alone."""

from mpisub.methods.tree.greedy_method import CONSTRAINTS, GreedyMethod


class ForSizeLimit(GreedyMethod):
    """It takes no constraint."""

    serves = tuple(name for name in GreedyMethod.serves if name not in CONSTRAINTS)

    def refusal(self, obstacle: str) -> str:
        return (
            f"--algorithm {self.name} is defined for a limit of k rows alone; "
            f"leave {obstacle} out, or use --algorithm tree"
        )
