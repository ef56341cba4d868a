"""Check the collectives against plain lists, whole and in slices, and what they count."""

import time

import numpy as np

from mpisub.cluster import communicator
from mpisub.cluster.world import ranks_of


def part(sender, receiver):
    return np.random.default_rng([sender, receiver]).bytes(sender * 1000 + receiver * sender)


with ranks_of() as comm:
    ranks = range(comm.size)
    assert comm.allgather(comm.rank) == list(ranks)
    parts = [part(comm.rank, receiver) for receiver in ranks]
    cuts = np.cumsum([0, *map(len, parts)])[:, None]
    for communicator.SLICE_BYTES in (2**30, 5000, 77):
        before = comm.clock.sent_bytes
        (received,) = comm.alltoallv([np.frombuffer(b"".join(parts), np.uint8)], cuts)
        assert received.tobytes() == b"".join(part(sender, comm.rank) for sender in ranks)
        assert comm.clock.sent_bytes - before == cuts[-1, 0] - len(parts[comm.rank])

    before, started = comm.clock.cpu_seconds, time.process_time()
    while comm.root and time.process_time() < started + 0.3:
        pass
    comm.barrier()
    worked = comm.clock.cpu_seconds - before
    assert worked >= 0.3 if comm.root else worked < (time.process_time() - started) / 2
