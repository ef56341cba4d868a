"""Notices of the reading options that were given, and that the input has no use for."""

from collections.abc import Collection, Sequence

from mpisub.data.dataset import Dataset
from mpisub.data.formats import FORMATS, TEXT_OPTIONS
from mpisub.data.store import ColumnType
from mpisub.data.text.dialect import number
from mpisub.data.wording import listing

_TO_NAN = "store such values as NaN or null, which --missing then handles"


def unread_read_options(
    datasets: Sequence[Dataset], among: Collection[str] | None = None
) -> list[str]:
    """One for each option that none of a run's data sets reads. The first is DATA.

    ``among`` names the user's own options, if the others come from an earlier result.
    """
    first, *others = map(_reasons, datasets)
    asked = [name for name in (*first, "na") if among is None or name in among]
    unread = {name: first[name] for name in asked if all(name in each for each in (first, *others))}
    notices = [f"--{name} has no effect here: {reason}" for name, reason in unread.items()]
    if "na" in asked and "na" not in unread:
        notices += [
            f"--na has no effect on {numbers}: it matches only text; {_TO_NAN}"
            for numbers in map(_beyond_na, datasets)
            if numbers
        ]
    return notices


def _reasons(dataset: Dataset) -> dict[str, str]:
    """Why each option that was given is not read."""
    name, options, form = dataset.name, dataset.origin.options, dataset.origin.format
    what = f"{name} is read as {form}" if form else f"{name} is already in memory"
    if_text = "; if it is delimited text, give --format csv" * ("encoding" in _read(dataset))
    reasons = {
        "delimiter": f"{what}, and has no marks between cells to choose{if_text}",
        "decimal": f"{what}, and its numbers have no decimal mark to choose{if_text}",
        "header": f"{what}, and has no header line to take or leave{if_text}",
        "encoding": f"{what}, and has no text in an encoding to choose",
        "na": f"{what}, and only the text in a table's cells is matched; {_TO_NAN}",
    }
    if dataset.kind != "table":
        reasons["decimal"] = f"{name} has no numbers written with a decimal mark"
        reasons["na"] = f"every token of {name} counts; remove those that mean nothing"
    given = [each for each in TEXT_OPTIONS if getattr(options, each)]
    unread = {each: reasons[each] for each in given if each not in _read(dataset)}
    if options.format not in (None, form, "sets", "edges"):  # a mismatch of those two is refused
        unread["format"] = f"{what}; leave it out"
    if options.missing != "error" and dataset.kind == "sets":
        unread["missing"] = f"{name} is a list of sets, in which no value can be missing"
    return unread


def _read(dataset: Dataset) -> set[str]:
    """Which of the options for text bear on it."""
    form, schema = dataset.origin.format, dataset.table.schema
    read = {*(FORMATS[form].options if form else ()), *dataset.options_read}
    strings = [found for found in _typed_columns(dataset).values() if found.unit is not None]
    if strings or dataset.roles.extras.get("class") in schema.texts:
        read.add("na")
    if any(not found.width for found in strings):
        read.add("decimal")
    if form == "edges" and dataset.weighted:
        read.add("decimal")
    return read


def _typed_columns(dataset: Dataset) -> dict[int, ColumnType]:
    """Those that are read as numbers. Of the ones that are stored as text, ``unit`` is set."""
    schema = dataset.table.schema
    columns = dataset.roles.number_columns(schema) if schema.types else ()
    return {j: schema.types[j] for j in columns if schema.types[j].kind != "partition"}


def _beyond_na(dataset: Dataset) -> str | None:
    """What is stored as numbers, if --na lists a number."""
    form, spellings = dataset.origin.format, dataset.origin.options.na or ()
    is_text = form and "na" in FORMATS[form].options
    if is_text or dataset.kind != "table" or all(number(each) is None for each in spellings):
        return None
    if not (typed := _typed_columns(dataset)):
        return f"the numbers of {dataset.name}"
    names = [dataset.table.schema.name(j) for j, found in typed.items() if found.unit is None]
    return f"the numbers in {listing(names)} of {dataset.name}" if names else None
