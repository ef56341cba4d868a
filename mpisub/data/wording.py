"""Lists and counts, as messages word them."""

from collections.abc import Sequence


def listing(names: Sequence[str], most: int = 8) -> str:
    """Names for a message of one line."""
    shown = [name if name.isprintable() and len(name) < 60 else repr(name[:60]) for name in names]
    more = f" and {len(names) - most:,} more" if len(names) > most else ""
    return ", ".join(shown[:most]) + more


def counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"


def lost_digits(place: str) -> str:
    return (
        f"{place} holds integers of 2^53 or more, which lose their last digits as floats, so rows "
        "that differ only there count as equal. If they are ids, leave them out with --exclude; "
        "if they are hashes, give their bits as columns"
    )
