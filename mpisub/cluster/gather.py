"""The end of a wave: rank 0 collects the machines' picks, and the ranks agree on the best."""

from typing import NamedTuple

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.cluster.schedule import Wave
from mpisub.solution import Picks, Solution


class Gathered(NamedTuple):
    """The picks of a wave's machines, one machine after another. Only rank 0 has any."""

    positions: np.ndarray
    counts: np.ndarray  # per machine
    oracle_calls: int


def gather_picks(comm: Communicator, wave: Wave, picks: list[Picks]) -> Gathered:
    # One message a rank: its oracle calls, each machine's count of picks, and the picks.
    own_calls = np.array([sum(each.oracle_calls for each in picks)], np.int64)
    message = [own_calls, *(each.counts for each in picks), *(each.positions for each in picks)]
    messages = comm.gatherv(np.concatenate(message))
    if not comm.root:
        return Gathered(messages, messages, 0)
    calls, counts, positions, at = 0, [], [], 0
    for machines in np.diff(wave.firsts).tolist():
        calls += int(messages[at])
        counts.append(messages[at + 1 : at + 1 + machines])
        at += 1 + machines
        positions.append(messages[at : at + counts[-1].sum()])
        at += len(positions[-1])
    return Gathered(np.concatenate(positions), np.concatenate(counts), calls)


def best_of(comm: Communicator, wave: Wave, picks: list[Picks], gathered: Gathered) -> Solution:
    """The best machine's solution. Its value is on every rank, and its rows on rank 0."""
    values = np.concatenate([*(each.values for each in picks), [-np.inf]])
    own = int(values.argmax())
    # The index is the machine's, not the rank's, so ties fall the same way on any ranks.
    index = wave.firsts[comm.rank] - wave.firsts[0] + own
    value, machine = comm.allreduce_maxloc(values[own], index)
    start, stop = gathered.counts[:machine].sum(), gathered.counts[: machine + 1].sum()
    return Solution(gathered.positions[start:stop], float(value))
