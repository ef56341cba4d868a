"""Selection by locality with a checkpoint. The journal gets the picks once they are final."""

from functools import partial

import numpy as np

from mpisub.compat import LocalRounds, replay_local_rounds
from mpisub.methods.local.algorithm import local
from mpisub.methods.local.picks import MOST_SCORED, Clustering, scoring_sample
from mpisub.methods.local.regroupings import Regroupings
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.methods.local.steps import FIRST_GAIN, pick_in_parts
from mpisub.plan.by_place import part_size
from mpisub.report.result import RoundReport
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.machines import Machine, Machines, on_machines
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset

STEP = "clusters"


def resumed_local(run: Run, used: RowsUsed, regroupings: Regroupings) -> Clustering:
    comm, n = run.comm, run.source.shape.n
    first_round = partial(pick_in_parts, run)
    drawn = partial(random_subset, n, MOST_SCORED, run.seed, Purpose.SCORING)
    ending = regroupings.most, regroupings.thorough
    old = comm.on_root(lambda: replay_local_rounds(run.journal.replay, run.k, drawn, *ending))
    if old is not None and old.finished:
        return _finished(run, old)
    if old is not None:
        first_round = partial(_preferring, run, old.picks)
    if comm.broadcast(run.journal.has_replayed("round 1")):
        regroupings = regroupings.after_release_0_2()

    def select(machines: Machines) -> Record:
        return local(run, machines, used, first_round, regroupings)._asdict()

    return Clustering(**on_machines(run, STEP, select, of_rank_0=("picks", "by_pick")))


def _finished(run: Run, old: LocalRounds) -> Clustering:
    count = old.reports[0]["items"]
    for report in old.reports:
        run.end_round(RoundReport(**report, bytes_moved=run.bytes_of(count)))
    n, swept = run.source.shape.n, len(old.reports) * count
    pairs, sample = scoring_sample(run, swept, part_size(run.capacity))
    costs, benefits = old.sampled[:, np.searchsorted(old.sample, sample)] * (count == n)
    cost, benefit = old.sums / n * (count == n)
    own = slice(None if run.comm.root else 0)
    figures = pairs, sample, costs, benefits, cost, benefit, count
    return Clustering(old.picks[own], old.by_pick[own], *figures, drawn=count)


def _preferring(run: Run, picks: np.ndarray, used: RowsUsed, machine: Machine) -> Record:
    """The first round, if it is to keep these picks. A part that holds none gets its medoid."""
    outcome = pick_in_parts(run, used, machine)
    gains, parts = outcome["gains"], outcome["parts"]
    kept = np.isin(machine.rows.positions, picks)
    served, firsts = np.unique(parts[kept], return_index=True)
    gains[np.isin(parts, served) | (gains < FIRST_GAIN)] = 0
    gains[kept] = np.finfo(np.float64).tiny
    gains[np.flatnonzero(kept)[firsts]] = FIRST_GAIN
    return outcome
