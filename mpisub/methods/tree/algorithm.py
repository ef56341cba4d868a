"""Tree-based compression: Algorithm 1 of Lucic, Bachem, Zadimoghaddam and Krause (2016)."""

from collections.abc import Callable
from itertools import count

from mpisub.cluster.gather import best_of, gather_picks
from mpisub.cluster.scatter import parts_of, scatter_rows
from mpisub.cluster.source import Items
from mpisub.methods.tree.brief_round import brief_round
from mpisub.methods.tree.large_rounds import shuffle_if_large
from mpisub.methods.tree.scoring import unless_by_rounding
from mpisub.methods.tree.small_samples import (
    SmallSamples,
    has_small_samples,
    problem_for_machines,
    taken_again,
)
from mpisub.methods.tree.totals import Outcome, RoundTotals
from mpisub.partition import Partition, balanced_partition
from mpisub.runtime.problem import Solve
from mpisub.runtime.run import Run
from mpisub.runtime.workers import is_brief, solve_waves
from mpisub.solution import Answer, Solution


def tree(run: Run) -> Answer:
    """Compress the survivors round by round, until one machine holds them all.

    In the paper, ``best`` is S, ``survivors`` is A_t, and the capacity is μ. The loop runs until
    a single machine has had its turn, because the r of line 4 ignores rounding up.
    """
    problem = problem_for_machines(run)
    best = Solution()  # line 3
    survivors = run.everything  # line 5
    for turn in count():  # line 6
        partition = balanced_partition(len(survivors), run.capacity, run.k, run.seed, turn)  # 7, 8
        if turn == 0 and has_small_samples(run):
            small = SmallSamples(run, problem)
            outcome = tree_round(run, survivors, partition, small.solve, small.revalued)
        elif partition.machines == 1 and is_brief(run, len(survivors)) and not run.journal.saves:
            outcome = brief_round(run, survivors, problem.solve)
        else:
            outcome = tree_round(run, survivors, partition, problem.solve)  # lines 9 and 10
        best = best.or_better(outcome.best)  # lines 11 and 12
        survivors = outcome.survivors  # line 13
        if partition.machines == 1 or not survivors:
            break
    best = unless_by_rounding(run, best, outcome.best)
    best = problem.padded(best, outcome.best)
    if problem is not run.problem:
        best = taken_again(run, run.problem, best)
    return Answer(best, problem.tree_guarantee(turn + 1))  # line 14


def tree_round(
    run: Run,
    items: Items,
    partition: Partition,
    solve: Solve | None = None,
    revalued: Callable[[Solution], Solution] | None = None,
) -> Outcome:
    """Run one machine on each part of the items. With more machines than ranks, go in waves."""
    totals = RoundTotals(run, partition)
    waves, source, shape = totals.schedule, run.source, run.source.shape
    with (
        shuffle_if_large(run, items, partition, waves) as shuffle,
        # 1. A subcommunicator, of no more ranks than there are machines. The others get None.
        run.comm.subcommunicator(waves.ranks) as comm,
    ):
        if comm is not None:
            # 2. Scatterv brings each rank its parts, unless a large file was shuffled to them.
            parts = shuffle or (
                scatter_rows(comm, shape, wave.sizes, parts_of(source, items, partition, wave))
                for wave in waves
            )
            # 3. Lazy greedy picks k items on each machine.
            for wave, picks in solve_waves(run, comm, waves, parts, solve or run.problem.solve):
                # 4. Gatherv collects the picks, which survive the round.
                survivors = gather_picks(comm, wave, picks)
                # 5. Allreduce with MAXLOC finds the machine whose picks are worth the most.
                best = best_of(comm, wave, picks, survivors)
                totals.add(comm, wave, survivors, best)
    return totals.close_round(revalued)
