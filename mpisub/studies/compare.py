"""Algorithms side by side, over capacities and seeds, against centralized greedy."""

import ctypes
import gc
import math
from collections.abc import Callable, Iterable, Sequence
from contextlib import suppress
from dataclasses import asdict, dataclass, field, replace
from itertools import product
from pathlib import Path
from typing import Any

from numba.core.event import install_timer

from mpisub.cluster.communicator import Communicator
from mpisub.errors import InputError
from mpisub.job.commands import score, select
from mpisub.methods.registry import CENTRALIZED, RANDOM
from mpisub.report.console import Console
from mpisub.report.result import Result
from mpisub.report.trials import FORMAT, Case, Trial
from mpisub.seeds import Purpose, random_subset

REFERENCE = Case(CENTRALIZED)
_PLAIN = asdict(Case(""))


def default_capacities(n: int, k: int) -> list[int]:
    """From 2k, doubling, until every algorithm can run or one machine holds the data."""
    capacities = [min(2 * k, n)]
    while capacities[-1] < min(n, 5 * math.sqrt(n * k)):
        capacities.append(min(2 * capacities[-1], n))
    return capacities


def cases_of(algorithms: Iterable[str], capacities: Sequence[int], **optimizer: Any) -> list[Case]:
    """Each algorithm at each capacity. Random rows depend on neither capacity nor optimizer."""
    cases: list[Case] = []
    for algorithm in algorithms:
        if algorithm == RANDOM:
            cases.append(Case(algorithm))
        else:
            cases += [Case(algorithm, capacity, **optimizer) for capacity in capacities]
    return cases


@dataclass
class ComparisonStudy:
    """Runs on one problem, which ``keywords`` define. Every rank must make the same calls."""

    comm: Communicator
    data: Any
    keywords: dict[str, Any]
    console: Console
    save: Callable[[list[Trial]], None] = lambda trials: None  # on rank 0, after each run
    trials: list[Trial] = field(default_factory=list)  # those that are here are not run again
    reference: Case = REFERENCE

    def run(self, cases: Iterable[Case], seeds: Iterable[int]) -> None:
        for seed, case in product(seeds, cases):
            self.trial(case, seed)

    def trial(self, case: Case, seed: int) -> Trial:
        """Bad data or settings stop the reference; after that, an InputError is a refusal."""
        for trial in self.trials:
            if (trial.case, trial.seed) == (case, seed):
                return trial
        blank = None if case == self.reference else _unmeasured(self.trial(self.reference, seed))
        try:
            result, peak = self._timed(case, seed, blank)
        except InputError as error:
            if blank is None or (self.comm.size > 1 and error.agreed_by is not self.comm):
                raise
            trial = replace(blank, **asdict(case), refusal=str(error))
        else:
            blank = replace(blank or _described(result, seed), **asdict(case))
            trial = _measured(blank, result, peak)
            self.console.say(
                f"seed {seed}: {case.label} at capacity {result.settings['capacity']:,} "
                f"falls short by {trial.loss_percent:z.2f}%, in {trial.seconds:.2f} s"
            )
        self.trials.append(trial)
        self.comm.on_root(lambda: self.save(self.trials))
        return trial

    def _result(self, case: Case, seed: int, blank: Trial | None) -> Result:
        changed = {name: value for name, value in asdict(case).items() if value != _PLAIN[name]}
        keywords = self.keywords | {"optimizer": None, "epsilon": None, "quiet": True}
        if blank and case.algorithm == RANDOM and self.reference != REFERENCE:
            # An objective with a method of its own lets no other select, but scores any rows.
            rows = random_subset(blank.n, blank.k, seed, Purpose.ALGORITHM)
            return score(self.comm, self.data, rows, keywords | {"k": None, "seed": None})
        return select(self.comm, self.data, keywords | changed | {"seed": seed}, compared=True)

    def _timed(self, case: Case, seed: int, blank: Trial | None) -> tuple[Result, int | None]:
        """A run whose time is not that of loading or compiling kernels, and its peak memory."""
        for _ in range(2):
            own_peak, loading = self.comm.allreduce(_forget_peak(), min), [0.0]
            with install_timer("numba:compiler_lock", loading.append):
                result = self._result(case, seed, blank)
            if not self.comm.allreduce(sum(loading) > 0.05 * _seconds(result), max):
                break
        return result, max(rank.peak_rss_bytes for rank in result.ranks) if own_peak else None


def _forget_peak() -> bool:
    """Lower this process's peak memory to what it holds now, if the system can. See proc(5)."""
    gc.collect()
    with suppress(AttributeError):  # only glibc has it, and it keeps freed memory otherwise
        ctypes.CDLL(None).malloc_trim(0)
    try:
        Path("/proc/self/clear_refs").write_text("5")
    except OSError:
        return False
    return True


def _seconds(result: Result) -> float:
    return sum(each.seconds for each in result.rounds)


def _value(result: Result) -> float:
    return result.value if result.radius is None else result.radius


def _described(greedy: Result, seed: int) -> Trial:
    settings = greedy.settings
    k = greedy.sizes[-1] if greedy.sizes else min(settings["k"] or len(greedy.indices), greedy.n)
    problem = FORMAT, settings["data"], settings["objective"], greedy.n, k
    return Trial(*problem, **asdict(REFERENCE), seed=seed, greedy_value=_value(greedy))


def _unmeasured(trial: Trial) -> Trial:
    return Trial(**{name: value for name, value in vars(trial).items() if not hasattr(Trial, name)})


def _measured(trial: Trial, result: Result, peak: int | None) -> Trial:
    rounds, value = result.rounds, _value(result)
    ours, best = value, trial.greedy_value
    if result.radius is not None:  # which is the better the smaller it is
        ours, best = best, ours
    return replace(
        trial,
        value=value,
        loss_percent=100 * (1 - ours / best) if best else 0.0,
        full_value=result.full_value,
        guarantee=result.guarantee,
        rounds=len(rounds),
        oracle_calls=sum(each.oracle_calls for each in rounds),
        largest_part=max((each.largest_part for each in rounds), default=0),
        bytes_moved=sum(each.bytes_moved for each in rounds),
        seconds=_seconds(result),
        peak_rss_bytes=peak,
        ranks=len(result.ranks),
    )
