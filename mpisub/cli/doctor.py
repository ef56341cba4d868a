"""mpisub doctor"""

import click

from mpisub.cli.help import ByTopic
from mpisub.cluster.world import ranks_of


@click.command(
    cls=ByTopic,
    examples=[
        "mpisub doctor",
        "srun --mpi=pmi2 -n 8 mpisub doctor",
    ],
)
@click.option("--scratch", metavar="DIR", help="The folder to check.  [default: select's]")
def doctor(scratch: str | None) -> int:
    """Check MPI, the cores, the memory and the disks.

    Start it as you would start select. Without a launcher it tries mpirun itself. The exit status
    is not 0 if runs would fail.
    """
    from mpisub.job.hosts.doctor import examine

    with ranks_of() as comm:
        findings = examine(comm, scratch)
    if not comm.root:
        return 0  # or the launcher might end rank 0 before it has spoken
    for finding in findings:
        verdict = "FAULT" if finding.fatal else "note" if finding.mend else "ok"
        click.echo(f"{verdict:<6}{finding.topic:<14}{finding.text}")
        if finding.mend:
            click.echo(f"{'':<20}to mend: {finding.mend}")
    return int(any(finding.fatal for finding in findings))
