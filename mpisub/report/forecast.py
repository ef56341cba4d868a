"""A plan as text."""

from typing import Any

from mpisub.options import size_text
from mpisub.report.tables import aligned, shortened

MOST_LINES = 12  # of a table

_BASES = {
    "fitted": "from rates fitted on AMD EPYC cores; --like RESULT adapts them to yours",
    "rough": "ROUGH: such a run's speed depends on the data; give --like a small run's result",
    "pilot": "with the kernel's speed taken from the --like run",
}
_STORAGES = {"cached": "in the page cache", "parallel": "on an assumed parallel file system"}


def duration(seconds: float) -> str:
    for unit, length in (("days", 86400), ("h", 3600), ("min", 60)):
        if seconds >= 2 * length:
            return f"{seconds / length:,.1f} {unit}"
    return f"{seconds:.1f} s"


def plan_text(plan: dict[str, Any]) -> str:
    head = "{n:,} rows, {d:,} columns, k = {k:,}, capacity {capacity:,}, algorithm {algorithm}"
    rounds = [
        [turn, *(f"{count:,}" for count in each.values())]
        for turn, each in enumerate(plan["rounds"], 1)
    ]
    table = shortened(["round", "items", "machines", "ranks", "largest part"], rounds, MOST_LINES)
    if plan["usual_rounds"]:
        table += (
            "\nThese are usual numbers of rounds and machines; the real ones depend on the data."
        )
    elif not plan["exact"]:
        table += "\nA constraint or --initial may leave fewer survivors than these."
    request = [f"# for slurm/select.sbatch with {plan['same_run']}", *plan["sbatch"]]
    return "\n\n".join([head.format(**plan), table, _needs(plan), _times(plan), "\n".join(request)])


def _needs(plan: dict[str, Any]) -> str:
    guarantee, scratch = "none is proven for these settings", "none"
    if plan["guarantee"] is not None and plan["guarantee_on"] == "radius":
        guarantee = f"the radius is at most {1 / plan['guarantee']:g} times the least possible"
    elif plan["guarantee"] is not None:
        guarantee = f"{plan['guarantee']:.3g} of the optimum, in expectation"
    if plan["scratch_bytes"]:
        total, each = (size_text(plan[f"scratch_bytes{end}"]) for end in ("", "_per_rank"))
        scratch = f"{total} in all, {each} on the fullest rank"
    threads = f"{plan['threads']} thread{'s' * (plan['threads'] > 1)}"
    lines = {
        "guarantee": guarantee,
        "memory": f"at most {size_text(plan['peak_rss_bytes'])} per rank of {threads}",
        "scratch": scratch,
        "busiest": f"predicted to compute for {duration(plan['cpu_seconds'])}"
        + f" and to send {size_text(plan['sent_bytes'])}" * (plan["sent_bytes"] > 0),
        "ranks": f"up to {plan['most_ranks']:,} can help",
    }
    return "\n".join(f"{name + ':':<11}{text}" for name, text in lines.items())


def _times(plan: dict[str, Any]) -> str:
    times, total = plan["times"], plan["seconds"]
    every = -(-len(times) // (MOST_LINES // 2 + 2))
    rows = [
        [f"{each['ranks']:,}", duration(each["seconds"]),
         f"{times[0]['seconds'] / each['ranks'] / each['seconds']:.0%}"]
        for index, each in enumerate(times)
        if index % every == 0 or each["ranks"] in (plan["ranks"], plan["most_ranks"])
    ]  # fmt: skip
    phases = sorted(plan["phases"].items(), key=lambda phase: -phase[1])
    shares = ", ".join(f"{name} {s / total:.0%}" for name, s in phases if s >= 0.01 * total)
    lines = [
        aligned(["ranks", "predicted time", "efficiency"], rows),
        f"On {plan['ranks']:,} rank{'s' * (plan['ranks'] > 1)}: {duration(total)} at "
        f"{plan['efficiency']:.0%} efficiency ({shares}),",
        f"with the data {_STORAGES[plan['storage']]},",
        _BASES[plan["basis"]] + ".",
    ]
    if plan["terms_without_cost_model"]:
        lines.append("Your own objective has no cost model. It is counted as a sum over columns.")
    if faster := plan["faster"]:
        lines.append(
            f"--capacity {faster['capacity']} would take {duration(faster['seconds'])}, "
            f"in {faster['rounds']} rounds."
        )
    if not plan["read_by_all"] and plan["phases"]["rank 0"] > 0.2 * total and total > 10:
        lines.append("Rank 0 alone parses and reads this file; `mpisub convert` lets all read it.")
    return "\n".join(lines)
