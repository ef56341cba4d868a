"""A result as text: the picks for standard output, the rounds for standard error."""

import csv
from collections.abc import Iterable, Sequence
from decimal import ROUND_FLOOR, Context
from typing import IO, Any

from mpisub.csv_files import as_text
from mpisub.options import size_text
from mpisub.report.result import Result


def aligned(header: Sequence[str], rows: Iterable[Sequence[object]], left: int = 0) -> str:
    """A table for people. The first ``left`` columns are flush left, the others flush right."""
    cells = [list(header), *([str(cell) for cell in row] for row in rows)]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join(
        "  ".join(
            cell.ljust(width) if index < left else cell.rjust(width)
            for index, (cell, width) in enumerate(zip(row, widths, strict=True))
        ).rstrip()
        for row in cells
    )


def shortened(header: list[str], rows: list[list[Any]], most: int) -> str:
    """`aligned`, with dots in the middle if there are more rows than that."""
    if len(rows) > most:
        rows[most // 2 : -most // 2] = [["..."] * len(header)]
    return aligned(header, rows)


def write_picks(result: Result, file: IO[str]) -> None:
    columns: dict[str, Iterable[object]] = {
        "row": map(int, result.indices),
        "gain": map("{:.10g}".format, result.gains),
    }
    if result.ids is not None:
        columns["id"] = map(as_text, result.ids)
    writer = csv.writer(file, delimiter="\t", lineterminator="\n")
    writer.writerow(columns)
    writer.writerows(zip(*columns.values(), strict=True))


def rounds_table(result: Result) -> str:
    header = ["round", "items", "machines", "ranks", "largest part"]
    header += ["best value", "oracle calls", "seconds"]
    rows = [
        [turn, f"{each.items:,}", f"{each.machines:,}", each.ranks, f"{each.largest_part:,}",
         f"{each.best_value:.7g}", f"{each.oracle_calls:,}", f"{each.seconds:.2f}"]
        for turn, each in enumerate(result.rounds, 1)
    ]  # fmt: skip
    return shortened(header, rows, most=16)


def summary(result: Result) -> str:
    """The closing lines of a run."""
    lines = _of_selection(result) if result.duplicates is None else _of_duplicates(result)
    ranks, peak = len(result.ranks), max(rank.peak_rss_bytes for rank in result.ranks)
    lines.append(
        f"{result.seconds:.2f} s on {ranks} rank{'s' * (ranks > 1)}, "
        f"at most {size_text(peak)} of memory each"
    )
    return "\n".join(lines)


def _of_selection(result: Result) -> list[str]:
    lines = [rounds_table(result)] if result.rounds else []
    value = f"value {result.value:.7g} from {len(result.indices):,} rows"
    if result.full_value != result.value:
        value += f" on the evaluation sample, {result.full_value:.7g} on all rows"
    if result.full_value_error:
        value += f", estimated with a standard error of {result.full_value_error:.2g}"
    if result.radius is not None:
        value = f"radius {result.radius:.7g} from {len(result.indices):,} rows"
    lines.append(value)
    if result.loss is not None and result.random_loss is not None:
        error = f" with a standard error of {result.loss_error:.2g}" if result.loss_error else ""
        by_chance = f"random rows give {result.random_loss:.4g}"
        lines.append(f"loss {result.loss:.5g}{error}, where {by_chance}")
    if result.energy_distance is not None:
        lines.append(_energy_line(result))
    if result.score_weight is not None:
        lines.append(
            f"mean score {result.mean_score:.5g} at a weight of {result.score_weight:.4g}, where "
            f"random rows give {result.random_mean_score:.5g} and the top scores "
            f"{result.top_mean_score:.5g}"
        )
    if result.sizes:
        lines.append("nested sizes: the first " + "; ".join(f"{size:,}" for size in result.sizes))
    if result.sampled_rows:
        checked = ", and checked on all rows for rare ones that it missed"
        lines.append(
            f"picked from a sample of {result.sampled_rows:,} rows"
            + checked * (result.energy_distance is None)
        )
    if result.guarantee is None:
        lines.append("guarantee: none is proven for these settings")
    elif result.radius is not None:
        least = f"the least that so many rows{_shares(result, 'with')} can have"
        factor = "twice" if result.guarantee == 0.5 else f"{1 / result.guarantee:g} times"
        lines.append(f"guarantee: the radius is at most {factor} {least}")
    else:
        optimum = f"the optimum{_shares(result, 'for')}"
        lines.append(f"guarantee: {result.guarantee:.3g} of {optimum}, in expectation")
    if result.certified_ratio is not None:
        lines.append(certificate(result))
    return lines


def _of_duplicates(result: Result) -> list[str]:
    found, lines = result.duplicates or {}, []
    for title in ("largest_groups", "farthest_pairs"):
        if listed := found[title]:
            cells = ([_cell(each) for each in line.values()] for line in listed)
            lines += [title.replace("_", " ") + ":", aligned([*listed[0]], cells)]
    copies, leaks = found["dropped"] - found["near_avoided"], found["near_avoided"]
    dropped = f"dropped {copies:,} in {found['groups']:,} groups"
    if result.settings.get("avoid") is not None:
        dropped += f", and {leaks:,} near avoided rows"
    lines.append(f"kept {len(result.indices):,} of {result.n:,} rows; {dropped}")
    if result.settings["approximate"]:
        error = f" with a standard error of {result.recall_error:.2%}" * bool(result.recall_error)
        lines.append(f"recall {result.recall:.2%}{error}")
    return lines


def _cell(value: object) -> str:
    """An id keeps to its line, and sends nothing to the terminal."""
    if isinstance(value, float):
        return f"{value:.4g}"
    text = "-" if value is None else str(value)
    return text if text.isprintable() else repr(text)


def _energy_line(result: Result) -> str:
    line = f"energy distance {result.energy_distance:.4g}"
    line += " within the classes" * (result.shares is not None)
    if result.energy_distance_error:
        line += f" with a standard error of {result.energy_distance_error:.2g}"
    return f"{line}, where random rows are expected to give {result.random_energy_distance:.4g}"


def _shares(result: Result, word: str) -> str:
    """Under --stratify each class has its own proof, and other shares may do far better."""
    return f" {word} these shares of the classes" * (result.settings.get("stratify") is not None)


def certificate(result: Result) -> str:
    assert result.certified_ratio is not None
    lines, on_sample = [], result.settings.get("on_sample")
    if result.loss_bound is not None:  # first, since even bad rows are near the optimum's value
        line = f"certified: no {len(result.indices):,} rows{_shares(result, 'with')} have a"
        line += f" loss below {Context(5, ROUND_FLOOR).create_decimal(result.loss_bound):g}"
        lines.append(line + " (--eval-sample all would prove more)" * bool(on_sample))
    percent = int(result.certified_ratio * 10_000) / 100  # rounded down: it is a proof
    line = f"certified: at least {percent:.2f}% of the optimum{_shares(result, 'for')},"
    line += f" which is at most {result.upper_bound:.7g}"
    lines.append(line + " (the proof is about f on the evaluation sample)" * bool(on_sample))
    return "\n".join(lines)
