"""What `mpisub doctor` looks at: the things outside mpisub on which a run depends."""

import os
import platform
import shutil
import subprocess
import sys
from collections.abc import Iterator
from dataclasses import dataclass
from importlib.metadata import version

from mpisub import __version__, files
from mpisub.cluster.communicator import Communicator
from mpisub.cluster.launcher import find_launcher, nearest_mpirun, run_launcher, say_once
from mpisub.cluster.probe import try_collectives
from mpisub.cluster.resources import RankResources, resources_of
from mpisub.cluster.world import GET_MPI, MATCH_MPI, library, ranks_of
from mpisub.errors import InputError
from mpisub.job.hosts.processors import processor_notices
from mpisub.kernels import numba_internals
from mpisub.kernels.jit import cache_folder, require_compiler
from mpisub.kernels.target import target_name
from mpisub.options import size_text
from mpisub.plan.memory import MIB, PROCESS_BYTES

PATIENCE = 60  # seconds for a launcher to start two ranks
MOST_HOSTS = 4  # that are named in one line

_TRIAL = "from mpisub.job.hosts.doctor import print_trial; print_trial()"


@dataclass(frozen=True)
class Finding:
    topic: str
    text: str
    mend: str = ""  # empty if all is well
    fatal: bool = False  # runs would fail; otherwise they would be slow, or not repeat exactly


def examine(comm: Communicator, scratch: str | None) -> list[Finding]:
    """All ranks' findings. One that only some hosts have names them."""
    share = resources_of(comm)
    own = [_software(), *_resources(share), _cache(), _scratch(scratch)]
    everyones = comm.allgather((share.host, own))
    hosts = dict.fromkeys(host for host, _ in everyones)
    seen: dict[Finding, dict[str, None]] = {}
    for host, findings in everyones:
        for finding in findings:
            seen.setdefault(finding, {})[host] = None

    merged = [*_mpi(comm), Finding("hosts", f"{len(hosts)}: {_some(list(hosts))}")]
    topics = [finding.topic for finding in own]
    for each, where in sorted(seen.items(), key=lambda pair: topics.index(pair[0].topic)):
        text = each.text if where == hosts else f"{each.text} (on {_some(list(where))})"
        merged.append(Finding(each.topic, text, each.mend, each.fatal))
    if sum(finding.topic == "software" for finding in seen) > 1:
        mend = "start every rank from the same environment, on a file system that all hosts see"
        merged.append(Finding("software", "differs between ranks", mend, fatal=True))
    return merged + [Finding("processor", *notice) for notice in processor_notices(comm)]


def _some(hosts: list[str]) -> str:
    more = len(hosts) - MOST_HOSTS
    return ", ".join(hosts[:MOST_HOSTS]) + f" and {more:,} more" * (more > 0)


def _software() -> Finding:
    libraries = (f"{name} {version(name)}" for name in ("numpy", "numba", "mpi4py"))
    ours = f"mpisub {__version__}", f"Python {platform.python_version()}"
    return Finding("software", ", ".join([*ours, *libraries]))


def _mpi(comm: Communicator) -> Iterator[Finding]:
    if (name := library()) is None:
        yield Finding("MPI library", "none loads, so runs are one process", GET_MPI)
        return
    yield Finding("MPI library", name)
    if launcher := find_launcher():
        yield Finding("launcher", f"{launcher.name}, {comm.size} rank{'s' * (comm.size > 1)}")
        if comm.size > 1:
            yield _collectives(comm)
    elif mpirun := nearest_mpirun():
        yield Finding("launcher", f"none; trying {mpirun} with 2 ranks")
        yield _under(mpirun)
        typed = shutil.which("mpirun")
        if typed and not os.path.samefile(typed, mpirun):
            mend = f"put {os.path.dirname(mpirun)} first on the PATH, or activate its environment"
            yield Finding("PATH", f"`mpirun` is another one, {typed}", mend)
    else:
        mend = f"use srun in a job, or get an mpirun: {GET_MPI}"
        yield Finding("launcher", "none, and no mpirun is on the PATH", mend)


def _collectives(comm: Communicator) -> Finding:
    trial = try_collectives(comm)
    if trial.wrong:
        mend = "the MPI library or the network is faulty; try another library, and tell the site"
        return Finding("collectives", f"wrong answers from {', '.join(trial.wrong)}", mend, True)
    speeds = (
        f"allreduce {trial.latency * 1e6:,.0f} µs, all-to-all {trial.bandwidth / 1e6:,.0f} MB/s"
    )
    return Finding("collectives", f"right on {comm.size} ranks; {speeds} per rank")


def print_trial() -> None:
    """The program that `_under` launches."""
    try:
        with ranks_of() as comm:
            finding = _collectives(comm)
    except InputError as error:
        say_once(str(error))
        sys.exit(error.status)
    if comm.root:
        print(finding.text, file=sys.stderr if finding.fatal else sys.stdout)
        sys.exit(finding.fatal)


def _under(mpirun: str) -> Finding:
    mend = f"{MATCH_MPI}; where a login node forbids MPI, run the doctor inside a job"
    try:
        command = [mpirun, "-n", "2", sys.executable, "-c", _TRIAL]
        done = run_launcher(command, patience=PATIENCE)
    except subprocess.TimeoutExpired:
        return Finding("collectives", f"no answer within {PATIENCE} s", mend, fatal=True)
    except InputError as error:
        return Finding("collectives", str(error), mend, fatal=True)
    if done.returncode == 0:
        return Finding("collectives", done.stdout.strip())
    said = [line for line in done.stderr.splitlines() if line.strip("- ")] or ["no message"]
    cause = said[0].removesuffix(f"; {MATCH_MPI}")
    return Finding("collectives", f"failed: {cause}", mend, fatal=True)


def _resources(share: RankResources) -> Iterator[Finding]:
    ranks, cores, mend = share.node_ranks, share.node_cores, ""
    if ranks > cores:
        mend = f"more ranks than cores only slow a run; start at most {cores} on this host"
    elif 2 * ranks * share.threads <= cores:
        mend = "OMP_NUM_THREADS or --cpus-per-task leaves cores idle; raise it, or pass --threads"
    text = f"{share.threads} per rank; {ranks} rank{'s' * (ranks > 1)} on {cores} core"
    yield Finding("threads", text + "s" * (cores > 1), mend)

    least = PROCESS_BYTES + 32 * MIB
    mend = f"a rank needs {size_text(least)} or more; ask for more memory, or start fewer ranks"
    short = share.memory < least
    yield Finding("memory", f"{size_text(share.memory)} per rank", mend * short, short)


def _cache() -> Finding:
    try:
        require_compiler()
    except InputError as error:
        cause, _, mend = str(error).partition("; ")
        return Finding("kernel cache", cause, mend, fatal=True)
    if (folder := cache_folder()) is None:
        mend = "set NUMBA_CACHE_DIR to a folder that you can write to and that all hosts see"
        return Finding("kernel cache", "not writable, so every rank of every run compiles", mend)
    folder /= target_name()
    empty = next(folder.rglob("*.nbi"), None) is None
    text = f"{folder}" + ", empty: `mpisub compile` fills it" * empty
    if not numba_internals.SHORTCUTS_ON:
        tested = ".".join(map(str, numba_internals.TESTED_VERSION))
        text += f"; runs start and compile a little faster with Numba {tested}"
    return Finding("kernel cache", text)


def _scratch(folder: str | None) -> Finding:
    mend = "give --scratch, or TMPDIR, a folder on a disk inside the node"
    try:
        files.scratch_file(folder).close()
    except InputError as error:
        return Finding("scratch", str(error).partition(";")[0], mend, fatal=True)
    folder = files.scratch_folder(folder)
    kind = files.file_system(folder)
    # Two digits, so that like hosts report alike.
    text = f"{folder}, {float(f'{shutil.disk_usage(folder).free / 2**30:.2g}'):g}G free"
    if kind in files.MEMORY_FILE_SYSTEMS:
        return Finding("scratch", f"{text}, in memory: large runs would use it up", mend)
    if kind.startswith(files.NETWORK_FILE_SYSTEMS):
        return Finding("scratch", f"{text}, on {kind}: shuffles would cross the network", mend)
    return Finding("scratch", text)
