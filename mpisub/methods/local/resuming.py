"""Selection by locality with a checkpoint. The journal gets the picks once they are final."""

import json
from contextlib import closing
from dataclasses import asdict
from functools import partial

import numpy as np

from mpisub.compat import LocalRounds, replay_local_rounds
from mpisub.methods.local.algorithm import local
from mpisub.methods.local.machines import Machine, Machines
from mpisub.methods.local.memory import Regroupings
from mpisub.methods.local.picks import MOST_SCORED, Clustering, scoring_sample
from mpisub.methods.local.rows_used import RowsUsed
from mpisub.methods.local.steps import pick_in_parts
from mpisub.report.result import RoundReport
from mpisub.runtime.checkpoint import Record
from mpisub.runtime.outcomes import saved_outcomes
from mpisub.runtime.run import Run
from mpisub.seeds import Purpose, random_subset

STEP = "clusters"


def resumed_local(run: Run, used: RowsUsed, regroupings: Regroupings) -> Clustering:
    comm, n = run.comm, run.source.shape.n
    rank = partial(pick_in_parts, run)
    drawn = partial(random_subset, n, MOST_SCORED, run.seed, Purpose.SCORING)
    old = comm.on_root(lambda: replay_local_rounds(run.journal.replay, run.k, drawn, *regroupings))
    if old is not None and old.finished:
        return _finished(run, old)
    if old is not None:  # its clusters are lost, and more regroupings make up for that
        rank = partial(_preferring, run, old.picks)
        regroupings = Regroupings(2 * regroupings.most, regroupings.least_fall / 10)

    with saved_outcomes(run) as saved:
        record = run.journal.replay(STEP)
        if comm.broadcast(record is not None):
            return _restored(run, record or {})
        earlier = len(run.rounds)
        with closing(Machines(run, saved)) as machines:
            clustering = local(run, machines, used, rank, regroupings)
        rounds = json.dumps([asdict(each) for each in run.rounds[earlier:]])
        with comm.agreeing():
            run.journal.save(STEP, clustering._asdict() | {"rounds": rounds})
    comm.on_root(run.journal.obey_stop)
    return clustering


def _restored(run: Run, record: Record) -> Clustering:
    """From rank 0's record."""
    of_picks = {"picks": np.empty(0, np.int64), "by_pick": np.empty(0)}
    shared = run.comm.broadcast({name: record[name] for name in record.keys() - of_picks.keys()})
    for report in json.loads(str(shared.pop("rounds"))):
        run.end_round(RoundReport(**report))
    own = {name: record.get(name, nothing) for name, nothing in of_picks.items()}
    return Clustering(**{name: value[()] for name, value in shared.items()}, **own)


def _finished(run: Run, old: LocalRounds) -> Clustering:
    count = old.reports[0]["items"]
    for report in old.reports:
        run.end_round(RoundReport(**report, bytes_moved=run.bytes_of(count)))
    n, (pairs, sample) = run.source.shape.n, scoring_sample(run, len(old.reports) * count)
    costs, benefits = old.sampled[:, np.searchsorted(old.sample, sample)] * (count == n)
    cost, benefit = old.sums / n * (count == n)
    own = slice(None if run.comm.root else 0)
    return Clustering(
        old.picks[own], old.by_pick[own], pairs, sample, costs, benefits, cost, benefit, count
    )


def _preferring(run: Run, picks: np.ndarray, machine: Machine) -> Record:
    """The first round, if it is to keep these picks. A part that holds none gets its medoid."""
    outcome = pick_in_parts(run, machine)
    gains, parts = outcome["gains"], outcome["parts"]
    kept = np.isin(machine.rows.positions, picks)
    served, firsts = np.unique(parts[kept], return_index=True)
    gains[np.isin(parts, served) | np.isfinite(gains)] = 0
    gains[kept] = np.finfo(np.float64).tiny
    gains[np.flatnonzero(kept)[firsts]] = np.inf
    return outcome
