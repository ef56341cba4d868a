"""A scaling study: `mpisub select`, launched again and again on more ranks."""

import os
import sys
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, contextmanager
from dataclasses import dataclass, fields
from pathlib import Path
from typing import Any

from mpisub import files
from mpisub.cluster.launcher import run_launcher
from mpisub.data import ReadOptions, open_dataset
from mpisub.errors import InputError, MpisubError
from mpisub.options import flag, integer
from mpisub.report.console import Console
from mpisub.report.figures import save
from mpisub.report.plot_scaling import scaling_figure
from mpisub.report.result import Result
from mpisub.report.scaling import Point, points_of, write_points
from mpisub.settings import Settings
from mpisub.studies import workloads

PLACEHOLDER = "{ranks}"

# Open MPI 4 and 5 would refuse more ranks than cores; the study marks such points instead.
_OVERSUBSCRIBE = {
    "OMPI_MCA_rmaps_base_oversubscribe": "1",
    "PRTE_MCA_rmaps_default_mapping_policy": ":oversubscribe",
}


def rank_counts(text: str) -> list[int]:
    """Parse a list such as ``1,2,6``. ``8..48`` doubles from 8 and ends at 48; ``..48`` from 1."""
    counts, count = set(), integer(1, 2**31 - 1)
    try:
        for part in text.split(","):
            first, doubling, last = part.partition("..")
            low, high = map(count, (first or "1", last) if doubling else (first, first))
            if low > high:
                raise ValueError
            counts |= {low << shift for shift in range((high // low).bit_length())} | {high}
    except ValueError:
        raise ValueError("a list such as 1,2,4, or a doubling range such as 8..64") from None
    return sorted(counts)


def make_folder(folder: Path, kind: str) -> None:
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(f"cannot make the folder --out {folder}: {error.strerror}") from None
    for ending in ("csv", "png"):
        files.check_writable(str(folder / f"{kind}.{ending}"), "--out")


@dataclass(frozen=True)
class Study:
    kind: str  # strong or weak
    ranks: list[int]
    repeats: int
    launcher: list[str]  # takes "-n P" and then the program
    folder: Path
    console: Console

    def run(
        self, data: str | None, n: int | None, d: int | None, options: dict[str, Any]
    ) -> dict[str, Result]:
        """Results by file name. Repeats take turns, so that a slow minute hits all points alike."""
        results = {}
        with self._workloads(data, n, d, options) as (paths, options):
            quickest = self.ranks[-1 if self.kind == "strong" else 0]
            self.console.say("warming up the kernel cache and the page cache")
            warm_up = self.folder / f"{self.kind}-warm-up.json"
            settled = self._select(quickest, paths[quickest], options, warm_up).settings
            warm_up.unlink()
            options = options | {name: settled[name] for name in ("algorithm", "capacity")}
            for repeat in range(1, self.repeats + 1):
                for ranks in self.ranks:
                    out = self.folder / f"{self.kind}-{ranks}-ranks-run-{repeat}.json"
                    results[str(out)] = result = self._select(ranks, paths[ranks], options, out)
                    self.console.say(f"{out.name}: {result.seconds:.2f} s")
        return results

    @contextmanager
    def _workloads(
        self, data: str | None, n: int | None, d: int | None, options: dict[str, Any]
    ) -> Iterator[tuple[dict[int, str], dict[str, Any]]]:
        """Each point's data file, and the options that read it."""
        if data is not None and n is None and (self.kind == "strong" or PLACEHOLDER in data):
            yield {ranks: data.replace(PLACEHOLDER, str(ranks)) for ranks in self.ranks}, options
            return
        with ExitStack() as stack:
            dataset = None
            if data is not None:
                settings = Settings.from_keywords(**options)
                extras, scratch = settings.extras, settings.run.scratch
                dataset = open_dataset(data, settings.read, extras=extras, scratch=scratch)
                stack.enter_context(closing(dataset))
                n = n or max(1, dataset.shape.n // self.ranks[-1])
            assert n is not None
            # Not in scratch space, which other nodes cannot see.
            home = stack.enter_context(tempfile.TemporaryDirectory(prefix="data-", dir=self.folder))
            sizes = {ranks: n * (ranks if self.kind == "weak" else 1) for ranks in self.ranks}
            paths = {size: Path(home, f"{size}.npy") for size in sizes.values()}
            for size, path in reversed(paths.items()):
                self.console.say(f"writing {size:,} rows")
                if dataset is None:
                    workloads.write_npy(path, size, workloads.generated(size, d or 1))
                else:
                    workloads.write_npy(path, size, workloads.thinned(dataset, size))
            applied = dict.fromkeys(each.name for each in fields(ReadOptions))
            yield {ranks: str(paths[size]) for ranks, size in sizes.items()}, options | applied

    def _select(self, ranks: int, data: str, options: Mapping[str, Any], out: Path) -> Result:
        command = [*self.launcher, "-n", str(ranks), sys.executable, "-m", "mpisub", "select"]
        for name, value in {**options, "quiet": True, "out": out}.items():
            for each in value if isinstance(value, list) else [value]:
                if each is not None and each is not False:
                    command += [flag(name)] if each is True else [flag(name), str(each)]
        done = run_launcher([*command, "--", data], _OVERSUBSCRIBE | dict(os.environ))
        if done.returncode:
            said = (done.stderr or done.stdout).strip().removeprefix("mpisub: error: ")
            kind = InputError if done.returncode == InputError.status else MpisubError
            raise kind(f"the run with {self.launcher[0]} -n {ranks} failed: {said}")
        result = Result.load(out)
        if len(result.ranks) != ranks:
            raise MpisubError(
                f"{self.launcher[0]} -n {ranks} gave a run on {len(result.ranks)}; name a "
                "--launcher that starts that many ranks"
            )
        return result


def collect(kind: str, places: Sequence[str]) -> dict[str, Result]:
    """The result files that are named, or that a study or the job scripts left in these folders."""
    paths: list[Path] = []
    for place in map(Path, places):
        found = [*place.glob(f"{kind}-*-run-*.json"), *place.rglob("result.json")]
        if place.is_dir() and not found:
            raise InputError(f"{place} holds no result.json and no {kind} study; name the files")
        paths += sorted(found) or [place]
    distinct = {path.resolve(): str(path) for path in paths}
    return {path: Result.load(path) for path in distinct.values()}


def publish(kind: str, results: Mapping[str, Result], folder: Path) -> list[Point]:
    """Write the study's CSV file and its picture."""
    points = points_of(kind, results)
    write_points(folder / f"{kind}.csv", points)
    some, first = next(iter(results.values())), points[0]
    size = f"{first.n:,} rows" if kind == "strong" else f"{first.n // first.cores:,} rows per core"
    title = f"{kind.title()} scaling: {some.settings['objective']}, {size}, d = {some.d:,}"
    title += f", k = {len(some.indices):,}"
    save(scaling_figure(kind, points, title), folder / f"{kind}.png", dpi=90)
    return points
