"""Guess greedy's next picks from a pool, and check all of them in one pass over the data."""

from typing import NamedTuple

import numpy as np

from mpisub.methods.baselines.support.broadcast_rounds import (
    Counted,
    Findings,
    on_every_machine,
    on_one_machine,
)
from mpisub.methods.baselines.support.candidates import OUT, Candidates
from mpisub.rows import Rows, without_repeats
from mpisub.runtime.largest import largest
from mpisub.runtime.run import Run
from mpisub.solution import Solution

MOST_RIVALS = 64  # kept for each step


class Contenders(NamedTuple):
    """Items, each with its score and gain at one step of a guess. Sorted by step, best first."""

    steps: np.ndarray
    positions: np.ndarray
    scores: np.ndarray
    gains: np.ndarray

    @property
    def places(self) -> np.ndarray:
        """0 for the best contender of its step, 1 for the next, and so on."""
        return np.arange(len(self.steps)) - np.searchsorted(self.steps, self.steps)


class Guess(NamedTuple):
    picks: Contenders  # one for each step, until the pool runs out
    steps: int  # to check: the picks, and one more if the pool ran out


def _contenders(candidates: Candidates, step: int, items: np.ndarray) -> Contenders:
    steps = np.full(len(items), step)
    return Contenders(
        steps, candidates.positions[items], candidates.scores[items], candidates.gains[items]
    )


def _leading(each: list[Contenders], most: int) -> Contenders:
    """The best ``most`` contenders of every step. Ties go to the lowest position."""
    contenders = Contenders(*map(np.concatenate, zip(*each, strict=True)))
    order = np.lexsort((contenders.positions, -contenders.scores, contenders.steps))
    kept = order[Contenders(*(column[order] for column in contenders)).places < most]
    return Contenders(*(column[kept] for column in contenders))


def guess_ahead(run: Run, settled: Solution, pool: np.ndarray, steps: int, per_cost: bool) -> Guess:
    """Run greedy on the pool, on one machine, for up to that many more steps."""

    def solve(chosen: Rows, rows: Rows) -> Counted:
        candidates = Candidates(run.problem, chosen, rows, picks=steps, per_cost=per_cost)
        picks = [_contenders(candidates, 0, np.arange(0))]
        for step in range(steps):
            if (item := candidates.best()) is None:
                break
            picks.append(_contenders(candidates, step, np.array([item])))
            candidates.take(item)
        contenders = _leading(picks, 1)
        value = settled.value + contenders.gains.sum()
        return contenders._asdict() | {"value": value}, candidates.calls

    found = on_one_machine(run, settled, pool, solve)
    picks = Contenders(*(found[name] for name in Contenders._fields))
    return Guess(picks, min(steps, len(picks.steps) + 1))


def check(run: Run, settled: Solution, guess: Guess, per_cost: bool) -> Contenders:
    """The guessed pick of each step and the items that beat it, were the guess right until then.

    As in lazy greedy, an item is evaluated again only when its last score could still win.
    """
    guessed, scores = guess.picks.positions, guess.picks.scores
    most = min(MOST_RIVALS, -(-run.capacity // guess.steps))

    def look(sent: Rows, block: Rows) -> Counted:
        chosen, ahead = sent[: len(settled)], sent[len(settled) :]
        candidates = Candidates(
            run.problem, chosen, ahead, block, picks=len(ahead), per_cost=per_cost
        )
        candidates.scores[np.isin(candidates.positions, guessed)] = OUT
        wins_ties = block.positions[0] < guessed
        bars = np.append(np.where(wins_ties, scores, np.nextafter(scores, np.inf)), 0.0)
        each = []
        for step in range(guess.steps):
            items = candidates.reaching(bars[step])
            items = items[largest(candidates.scores[items], most)]
            each.append(_contenders(candidates, step, items))
            if step < guess.steps - 1:
                candidates.take(step)
        return _leading(each, most)._asdict(), candidates.calls

    def merge(first: Findings, second: Findings) -> Findings:
        return _leading([Contenders(**first), Contenders(**second)], most)._asdict()

    sent = Solution(np.concatenate([settled.positions, guessed]), settled.value)
    found = on_every_machine(run, sent, look, merge)
    # The guessed items were left out above: the machine that guessed has ranked them already.
    rivals = Contenders(*(found[name] for name in Contenders._fields))
    return _leading([guess.picks, rivals], most + 1)


def right_picks(guess: Guess, rivals: Contenders) -> tuple[np.ndarray, np.ndarray, bool]:
    """The winners up to the first that was not guessed, their gains, and if more may follow."""
    winners, guessed = _leading([rivals], 1), guess.picks.positions
    wrong = np.flatnonzero(winners.positions[: len(guessed)] != guessed)
    count = wrong[0] + 1 if len(wrong) else guess.steps
    return winners.positions[:count], winners.gains[:count], count <= len(winners.steps)


def next_pool(capacity: int, settled: Solution, rivals: Contenders, pool: np.ndarray) -> np.ndarray:
    """Every step's winner, then every runner-up, and so on; then the old pool, while it fits."""
    wanted = np.concatenate([rivals.positions[np.argsort(rivals.places, kind="stable")], pool])
    wanted = without_repeats(wanted)
    return np.sort(wanted[~np.isin(wanted, settled.positions)][:capacity])
