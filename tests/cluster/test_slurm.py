"""The job scripts, on a real Slurm.

`sbatch --wait` polls ever more slowly, and Slurm checks time limits twice a minute. So all jobs
are submitted at once, and each test looks at its own.
"""

import csv
import json
import os
import pty
import re
import shlex
import shutil
import subprocess
import sys
import time
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import pytest
from launch import mpisub, rows_in
from private_slurm import missing_programs, private_slurm, until
from recipes import PAGES, blocks_of, output_of

from mpisub.studies.scaling import rank_counts

pytestmark = pytest.mark.slurm

SCRIPTS = Path(__file__).resolve().parents[2] / "slurm"
BIN = Path(sys.executable).parent
OPTIONS = ["-k", 4, "--capacity", 100, "--objective", "gated:Gated"]

RECIPES = [page for page in PAGES if blocks_of(page, "bash")]

OPEN_MPI = {"MPI4PY_LIBMPI": "libmpi.so.40"}
LAUNCHERS = {
    "srun": {},
    "mpirun": {"MPISUB_LAUNCHER": "mpirun", "SRUN_CPUS_PER_TASK": "2"},  # as Slurm 23.11 inherits
    "open mpi": {"MPISUB_LAUNCHER": "mpirun.openmpi", **OPEN_MPI},
}
WARNED = [(launcher, moment) for launcher in LAUNCHERS for moment in ("round", "start")]

HAS_OPEN_MPI = shutil.which("mpirun.openmpi") is not None

# Like Intel's mpirun, it sets this variable and waits for the real launcher.
INTEL_MPIRUN = """#!/bin/sh
export I_MPI_MPIRUN=mpirun
mpiexec.hydra "$@"
exit $?
"""

# The private Slurm's nodes are all this host.
OWN_HOST_NAMES = "import os, socket; socket.gethostname = lambda: os.environ['SLURMD_NODENAME']"

# Holds a rank while Python starts, long before mpisub has a signal handler.
SLOW_START = """
import os, pathlib, time
if "SLURM_RESTART_COUNT" not in os.environ:
    gate = pathlib.Path(os.environ["GATE"])
    gate.touch()
    while gate.exists():
        time.sleep(0.1)
"""


def skip_without_open_mpi(env):
    if "MPI4PY_LIBMPI" in env and not HAS_OPEN_MPI:
        pytest.skip("needs Debian's openmpi-bin")


@dataclass
class Job:
    status: int
    log: str
    folder: Path

    def result(self, inside=""):
        assert self.status == 0, self.log
        return json.loads((self.folder / inside / "result.json").read_text())

    def points(self, kind):
        assert self.status == 0, self.log
        assert (self.folder / f"{kind}.png").read_bytes().startswith(b"\x89PNG")
        return list(csv.DictReader((self.folder / f"{kind}.csv").read_text().splitlines()))


@pytest.fixture(scope="module")
def slurm():
    assert not missing_programs(), "install slurmctld, slurmd, slurm-client and munge"
    with private_slurm() as running:
        running.environment["PATH"] = f"{BIN}:{running.environment['PATH']}"
        yield running


@pytest.fixture(scope="module")
def home(tmp_path_factory):
    """The scripts and the data, under names with spaces."""
    home = tmp_path_factory.mktemp("my project")
    shutil.copytree(SCRIPTS, home / "job scripts")
    np.save(home / "the data.npy", np.random.default_rng(0).random((600, 12)))
    (home / "local disk").mkdir()
    programs = {
        "slow start/sitecustomize.py": SLOW_START,
        "host names/sitecustomize.py": OWN_HOST_NAMES,
        "intel/mpirun": INTEL_MPIRUN,
        "intel/mpiexec.hydra": f'#!/bin/sh\nexec "{BIN}/mpiexec.hydra" "$@"\n',
        "no total.sh": "unset SLURM_NTASKS SLURM_NPROCS",
    }
    for name, text in programs.items():
        (home / name).parent.mkdir(exist_ok=True)
        (home / name).write_text(text)
        (home / name).chmod(0o755)
    return home


@pytest.fixture(scope="module")
def plain_rows(home):
    """What plain mpirun picks, by seed. This also fills the kernel cache."""
    data = home / "the data.npy"
    runs = (mpisub("select", data, *OPTIONS, "--seed", seed, ranks=2) for seed in (0, 1))
    return [rows_in(run.stdout) for run in runs]


@pytest.fixture(scope="module")
def self_contained(slurm, home):
    """The scripts with a site.sh that sets all that a job needs."""
    folder = shutil.copytree(SCRIPTS, home / "own site")
    needed = [name for name in slurm.environment if name.startswith(("PATH", "PYTHON", "NUMBA"))]
    with open(folder / "site.sh", "a") as site:
        site.writelines(f"export {n}={shlex.quote(slurm.environment[n])}\n" for n in needed)
    return folder.name


@pytest.fixture(scope="module")
def jobs(slurm, home, plain_rows, self_contained):
    """Futures of `Job`, by name."""

    def run(
        name, script, asking, *more, env=(), warn=None, data="the data.npy", scripts="job scripts"
    ):
        gate = home / f"{name}.gate"
        env = {"MPISUB_SCRATCH": str(home / "local disk"), **dict(env)}
        if warn:
            env["GATE"] = str(gate)
        if warn == "start":
            env["PYTHONPATH"] = f"{home / 'slow start'}:{slurm.environment['PYTHONPATH']}"
        sbatch = slurm.start(
            "sbatch", "--wait", f"--job-name={name}", f"--output={name}.log", *asking.split(),
            f"{scripts}/{script}.sbatch", name, data, *OPTIONS, *more, env=env, cwd=home,
        )  # fmt: skip
        if warn in ("round", "start"):
            until(lambda: gate.exists() or sbatch.poll() is not None, f"{name} to start")
            slurm.ask("scancel", "--batch", "--signal=USR1", f"--name={name}")
            time.sleep(3)
            gate.unlink(missing_ok=True)
        _, complaints = sbatch.communicate(timeout=300)
        log = home / f"{name}.log"
        return Job(sbatch.returncode, log.read_text() if log.exists() else complaints, home / name)

    def follow(page):
        """The manual's recipe, beside a copy of the scripts."""
        folder = shutil.copytree(SCRIPTS, home / page.stem / "slurm").parent
        for block in blocks_of(page, "sh|bash"):
            output_of(block, folder, slurm.environment | {"SBATCH_WAIT": "1"})
        return folder

    with ThreadPoolExecutor(32) as pool:
        futures = {page: pool.submit(follow, page) for page in RECIPES}

        def submit(name, *args, **keywords):
            futures[name] = pool.submit(run, name, *args, **keywords)

        submit("time limit", "select", "-n2 --time=2", warn="slurm")
        submit("strong", "strong", "-n2", "--repeats", 1)
        submit("weak", "weak", "-n2", "--repeats", 1, env=LAUNCHERS["mpirun"])
        for launcher, moment in WARNED:
            asking = "-n2 -c2 --mem-per-cpu=300M"
            submit(f"{launcher} {moment}", "select", asking, env=LAUNCHERS[launcher], warn=moment)
        submit("intel", "select", "-n1", env={"MPISUB_LAUNCHER": "intel/mpirun"}, warn="round")
        submit("plain", "select", "-n3 --mem=1500M")
        submit("no total", "select", "--ntasks-per-node=2", env={"BASH_ENV": "no total.sh"})
        hosts = {"PYTHONPATH": f"{home / 'host names'}:{slurm.environment['PYTHONPATH']}"}
        hosts |= {"MPISUB_LAUNCHER": "mpirun", "SRUN_CPUS_PER_TASK": "1"}
        submit("unequal", "select", "--partition=other -n3 --mem-per-cpu=500M", env=hosts)
        submit("no launcher", "select", "-n1", env={"MPISUB_LAUNCHER": "absent -x"})
        submit("seeds", "seeds", "-n1 --array=0-1")
        submit("warned seed", "seeds", "-n1 --array=1", warn="round")
        submit("stuck", "select", "-n1", env={"STUCK": "1", "MPISUB_GRACE": "1"}, warn="round")
        submit("no requeue", "select", "-n1", env={"MPISUB_REQUEUES": "0"}, warn="round")
        submit("no export", "select", "-n2 --export=NONE", scripts=self_contained)
        submit("no export study", "strong", "-n2 --export=NONE", "--repeats", 1, "--ranks", 2,
               scripts=self_contained)  # fmt: skip
        submit("bad input", "select", "-n2", data="absent.npy")
        yield futures


def test_the_scripts_pass_shellcheck():
    names = [f"slurm/{script.name}" for script in SCRIPTS.iterdir()]
    subprocess.run(["shellcheck", *names], cwd=SCRIPTS.parent, check=True)


def test_a_job_picks_what_plain_mpirun_picks(jobs, plain_rows, home):
    job = jobs["plain"].result()
    result = job.result()
    assert result["indices"] == rows_in((job.folder / "picks.tsv").read_text()) == plain_rows[0]
    assert [rank["threads"] for rank in result["ranks"]] == [1, 1, 1]
    assert result["settings"]["memory"] == 500 * 2**20
    assert result["settings"]["scratch"] == str(home / "local disk")


def test_the_ranks_get_the_site_settings_under_export_none(jobs, plain_rows):
    assert jobs["no export"].result().result()["indices"] == plain_rows[0]
    assert [point["ranks"] for point in jobs["no export study"].result().points("strong")] == ["2"]


def test_each_of_two_unequal_nodes_has_its_own_share(jobs, plain_rows):
    result = jobs["unequal"].result().result()
    assert result["indices"] == plain_rows[0]
    assert [rank["host"] for rank in result["ranks"]] == ["large", "large", "small"]


def test_tasks_per_node_count_where_slurm_gives_no_total(jobs):
    assert len(jobs["no total"].result().result()["ranks"]) == 2


def test_a_missing_launcher_is_named(jobs):
    job = jobs["no launcher"].result()
    assert job.status == 2
    assert "absent is not on the PATH" in job.log


@pytest.mark.parametrize(
    ("mpi", "env", "cause"),
    [
        ("none", {}, "srun started 3 tasks, but MPICH"),
        ("none", OPEN_MPI, "srun offers no PMIx"),
        ("pmi2", OPEN_MPI, "srun --mpi=pmi2 offers no PMIx"),
    ],
)
def test_the_wrong_srun_names_the_cause_and_runs_nothing(slurm, home, mpi, env, cause):
    skip_without_open_mpi(env)
    command = ["srun", f"--mpi={mpi}", "-n3", "mpisub", "select", home / "the data.npy", *OPTIONS]
    srun = slurm.start(*command, env=env)
    stdout, stderr = srun.communicate(timeout=120)
    assert srun.returncode != 0
    assert stderr.count(cause) == 1
    assert "give srun its --mpi type" in stderr
    assert "gain" not in stdout


def test_an_interactive_shell_is_no_launcher_but_an_srun_in_it_is(slurm, tmp_path):
    ask = "from mpisub.cluster.world import find_launcher as f; print(f() and f().tasks)"
    ask = shlex.join([sys.executable, "-c", ask])
    script = f"{ask} > shell; srun --overlap -n2 {ask} > nested"
    _, terminal = pty.openpty()
    subprocess.run(
        ["srun", "--pty", "-n3", "sh", "-c", f'[ "$SLURM_PROCID" != 0 ] || {{ {script}; }}'],
        env=slurm.environment, cwd=tmp_path, stdin=terminal, stdout=terminal, timeout=120,
    )  # fmt: skip
    assert (tmp_path / "shell").read_text().split() == ["None"]
    assert (tmp_path / "nested").read_text().split() == ["2", "2"]


def test_site_settings_reach_sbatch(slurm, tmp_path):
    site = (SCRIPTS / "site.sh").read_text()
    site = site.replace("# export SBATCH_PARTITION=compute", "export SBATCH_PARTITION=other")
    (tmp_path / "site.sh").write_text(site)
    line = f'source "{tmp_path}/site.sh"; sbatch --test-only "{SCRIPTS}/select.sbatch" 2>&1'
    assert slurm.ask("bash", "-c", line).endswith("in partition other")


def test_what_plan_asks_for_is_a_valid_request(slurm, tmp_path):
    lines = mpisub("plan", "--n", 10**6, "--d", 8, "-k", 50, "--ranks", 4, "--json").stdout
    (tmp_path / "job").write_text("\n".join(["#!/bin/sh", *json.loads(lines)["sbatch"], "true\n"]))
    _, verdict = slurm.start("sbatch", "--test-only", tmp_path / "job").communicate(timeout=60)
    assert "using 4 processors" in verdict


@pytest.mark.parametrize(("launcher", "moment"), WARNED)
def test_a_warned_job_saves_requeues_and_finishes(jobs, plain_rows, launcher, moment):
    skip_without_open_mpi(LAUNCHERS[launcher])
    job = jobs[f"{launcher} {moment}"].result()
    result = job.result()
    assert result["indices"] == plain_rows[0]
    assert "mpisub: saved to" in job.log
    assert "resuming from" in job.log
    assert [rank["threads"] for rank in result["ranks"]] == [2, 2]
    assert result["settings"]["memory"] == 600 * 2**20


def test_the_warning_gets_past_a_launcher_script_like_intels(jobs, plain_rows):
    job = jobs["intel"].result()
    assert job.result()["indices"] == plain_rows[0]
    assert "mpisub: saved to" in job.log
    assert "no wave ended" not in job.log


def test_slurm_itself_gives_the_warning_before_the_time_limit(jobs, plain_rows):
    job = jobs["time limit"].result()
    assert job.result()["indices"] == plain_rows[0]
    assert "resuming from" in job.log


def test_a_job_that_cannot_save_in_time_is_requeued_all_the_same(jobs, plain_rows):
    job = jobs["stuck"].result()
    assert job.result()["indices"] == plain_rows[0]
    assert "no wave ended within 1 s" in job.log


def test_requeues_are_limited(jobs):
    job = jobs["no requeue"].result()
    assert job.status == 75
    assert "submit the same command again" in job.log
    assert sorted(path.name for path in job.folder.iterdir()) == ["checkpoint"]


def test_bad_input_fails_the_job_once(jobs):
    job = jobs["bad input"].result()
    assert job.status == 2
    assert job.log.count("mpisub: error:") == 1


def test_the_array_runs_each_seed(jobs, plain_rows):
    job = jobs["seeds"].result()
    results = [job.result(f"seed-{seed}") for seed in (0, 1)]
    assert [result["settings"]["seed"] for result in results] == [0, 1]
    assert [result["indices"] for result in results] == plain_rows


def test_a_task_of_an_array_requeues_itself(jobs, plain_rows):
    job = jobs["warned seed"].result()
    assert job.result("seed-1")["indices"] == plain_rows[1]
    assert "resuming from" in job.log


def test_the_strong_study(jobs, plain_rows):
    job = jobs["strong"].result()
    assert [(p["ranks"], p["n"]) for p in job.points("strong")] == [("1", "600"), ("2", "600")]
    runs = [json.loads(path.read_text()) for path in job.folder.glob("*.json")]
    assert [run["indices"] for run in runs] == [plain_rows[0]] * 2


def test_the_weak_study(jobs):
    points = jobs["weak"].result().points("weak")
    assert [(p["ranks"], p["n"]) for p in points] == [("1", "300"), ("2", "600")]


@pytest.mark.parametrize("page", RECIPES, ids=lambda page: page.name)
def test_the_manuals_jobs_run_as_written(jobs, page):
    results = jobs[page].result() / "results"
    result = json.loads((results / "result.json").read_text())
    assert len(result["ranks"]) == 4
    assert result["indices"] == rows_in((results / "picks.tsv").read_text())


def test_a_strong_study_of_the_manuals_plan_is_predicted_to_end_in_time(tmp_path):
    """Stand-ins for Slurm and mpisub show which ranks the script asks for."""
    for name in ("scontrol", "srun", "mpisub"):
        (tmp_path / name).write_text('#!/bin/sh\necho "$@"\n')
        (tmp_path / name).chmod(0o755)
    scripts = shutil.copytree(SCRIPTS, tmp_path / "slurm")
    job = {"SLURM_JOB_ID": "1", "SLURM_NTASKS": "1000", "MPISUB_SLURM": str(scripts)}
    asked = subprocess.check_output(
        ["bash", scripts / "strong.sbatch", "study", "data.npy"],
        env=job | {"PATH": f"{tmp_path}:{os.defpath}"},
        text=True,
    )
    counts = rank_counts(re.search(r"--ranks (\S+)", asked)[1])
    plan = mpisub("plan", "--n", 10**9, "--d", 32, "-k", 100, "--ranks", 1000, "--json").stdout
    seconds = {each["ranks"]: each["seconds"] for each in json.loads(plan)["times"]}
    hours = int(re.search(r"--time=(\d+):", (scripts / "strong.sbatch").read_text())[1])
    assert len(counts) >= 5 and counts[-1] == 1000
    assert 3 * sum(seconds[count] for count in counts) < 3600 * hours
