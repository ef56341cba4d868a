"""What a user should know of the processors that a job's ranks run on."""

import socket
import zlib
from collections.abc import Iterator

import numpy as np

from mpisub.cluster.communicator import Communicator
from mpisub.kernels.target import has_fma, processor, supports


def processor_notices(comm: Communicator) -> Iterator[tuple[str, str]]:
    """Each finding and its way out. All ranks must call it, and all get the same."""
    where = f"{processor()[0]} on {socket.gethostname()}"
    quick = supports("fma") or has_fma()  # which takes milliseconds
    kind = quick, _rounding() if comm.size > 1 else 0
    kinds = comm.allreduce({kind: where}, lambda first, second: first | second | first)
    if slow := [where for (quick, _), where in kinds.items() if not quick]:
        yield (
            f"the processor ({slow[0]}) has no fused multiply-add, which makes runs many times "
            "slower",
            "unset NUMBA_CPU_NAME, or give a virtual machine its host's type of processor",
        )
    if len(roundings := {rounding: where for (_, rounding), where in kinds.items()}) > 1:
        yield (
            f"NumPy rounds differently between ranks ({', '.join(roundings.values())}), so the "
            "last digits of values, and ties in --refine and --assign, may change with the ranks",
            "use nodes of one kind if these must repeat",
        )


def _rounding() -> int:
    """A checksum of results for which NumPy and its BLAS choose their code by the processor."""
    table = np.sqrt(np.arange(1.0, 1 + 23 * 601)).reshape(23, 601) % 1
    results = table @ table[:9].T, table @ table[0], table[0] @ table[1], np.exp(-table[0])
    return zlib.crc32(b"".join(result.tobytes() for result in results))
