"""The one rule by which features are chosen from typed columns, when --columns is not given."""

import re
from collections.abc import Collection, Mapping

from mpisub.data.store import ColumnType, Schema
from mpisub.data.wording import counted, listing
from mpisub.errors import InputError

_INDEX = re.compile(r"Unnamed: 0(\.\d+)*|__index_level_\d+__")  # as pandas names its index
_ID = re.compile(
    r"(.+ )?(id|ids|idx|index|uid)|id .+|(row|line|record|sample|case|serial|s|sr|sl) ?(no|nr|num"
    r"|number|id|idx|index)|row( names?)?|rownames?|no|nr|key|pk|seq|#|level \d"
    r"|(user|item|doc|customer|client|order|product|patient|subject|student|employee|passenger"
    r"|movie|image|object|unique|[fgo])id"
)
_LABEL = re.compile(r"(.+ )?(label|labels|target|class)|category|outcome|cluster|fold|split")
_DATE = re.compile(r"(.+ )?(date|datetime|timestamp)|date .+|day|(created|updated)( at)?")
_VECTOR = re.compile(r"(.+ )?(emb|embed|embeddings?|vec|vectors?|features)( .+)?")
_POSTAL = re.compile(r"(.+ )?(zip|zip ?code|post(al)? ?code|fips)")
OPENED = "struct, read by its fields"
PADDED = "codes with leading zeros"
_LOOK_LIKE_NUMBERS = (
    PADDED,
    "digits stored as text",
    "numbers with a unit",
    "short lists",
    "partition",
)


def _words(name: str) -> str:
    """``docId``, ``doc_id`` and ``Doc ID`` are all ``doc id``."""
    spaced = re.sub(r"(?<=[a-z])(?=[A-Z])", " ", name)
    return " ".join(re.findall(r"[^\W_]+|#", spaced.lower()))


def may_be_id(name: str) -> bool:
    return bool(_ID.fullmatch(_words(name)))


def choose_features(
    schema: Schema, taken: Collection[int], name: str
) -> tuple[dict[int, str], list[str]]:
    """Of the columns that no option has taken: why each is no feature, and the notices."""
    types = {column: found for column, found in enumerate(schema.types) if column not in taken}
    unused = {j: found.kind for j, found in types.items() if found.kind not in ("number", "vector")}
    notices = []

    def tell(columns: Collection[int], text: str) -> None:
        if columns:
            notices.append(text.format(listing([schema.name(column) for column in columns])))

    indexes = {j: why for j in types if j not in unused and (why := _index_reason(schema, j))}
    unused |= indexes
    padded = [j for j in types if j not in unused and types[j].padded]
    if 2 * len(padded) <= len(types) - len(unused):  # else all numbers have a fixed width
        unused |= dict.fromkeys(padded, PADDED)
    vectors = [column for column in types if types[column].kind == "vector"]
    vectors = [column for column in vectors if not types[column].encoding] or vectors
    if len(unused) == len(types):  # nothing else could be meant
        vectors = [column for column in types if types[column].kind == "short lists"]
    if vectors:
        _check_single(vectors, schema, name)
        (vector,) = vectors
        unused = {j: unused.get(j, "beside a vector") for j in types if j != vector}
        others = [schema.name(j) for j in unused if unused[j] not in ("empty", "index", OPENED)]
        if others:
            notices.append(
                f"the features are the {counted(types[vector].width, 'number')} in "
                f"{listing([schema.name(vector)])}; left out {listing(others)}. Choose other "
                "columns with --columns"
            )
        if encoding := types[vector].encoding:
            tell([vector], f"read each cell of {{}} as {encoding}")
        return unused, notices

    tell(indexes, "left out {} as a row number or id; to use it, name it in --columns")
    for kind in _LOOK_LIKE_NUMBERS:
        numeric = [j for j in unused if unused[j] == kind]
        if kind == "partition":
            numeric = [j for j in numeric if types[j].unit is not None]
        tell(numeric, f"left out {{}} ({kind}); to use it, name it in --columns")
    tell(
        [j for j in unused if _is_lost_vector(schema.names.get(j, ""), types[j])],
        "left out {}, which cannot be read as vectors of one length. If it should be the "
        "features, write it as lists of numbers",
    )
    features = {column: found for column, found in types.items() if column not in unused}
    tell(
        [j for j in features if features[j].unit is not None],
        "read the text in {} as numbers; if it should be no feature, give --exclude",
    )
    tell(
        _suspects(schema, features),
        "using {} as a feature, but it looks like a label, an id or a date; leave it out with "
        "--exclude",
    )
    return unused, notices


def _index_reason(schema: Schema, column: int) -> str | None:
    names, found = schema.names, schema.types[column]
    if found.kind != "number" or column not in names:
        return None
    if _INDEX.fullmatch(names[column]) or (column == 0 and not names[0] and names.get(1)):
        return "unnamed index"
    return "counts up" if found.counts_up and may_be_id(names[column]) else None


def _check_single(vectors: list[int], schema: Schema, name: str) -> None:
    if len(vectors) > 1:
        sized = [f"{schema.name(j)} ({counted(schema.types[j].width, 'number')})" for j in vectors]
        likely = max(vectors, key=lambda j: bool(_VECTOR.fullmatch(_words(schema.name(j)))))
        raise InputError(
            f"{name} has several columns of vectors: {listing(sized)}. Say which holds the "
            f"features, as in --columns {listing([schema.name(likely)])}, or name several to "
            "join them"
        )


def _is_lost_vector(name: str, found: ColumnType) -> bool:
    if found.kind in ("text", "binary or nested"):
        return bool(_VECTOR.fullmatch(_words(name)))
    return found.kind in ("lists of unequal length", "damaged vectors", "nested numbers")


def _suspects(schema: Schema, features: Mapping[int, ColumnType]) -> list[int]:
    """The features named like a label, an id or a date, and a nameless first one that counts."""
    words = {column: _words(schema.names.get(column, "")) for column in features}
    coordinates = "x" in words.values()
    return [
        column
        for column, name in words.items()
        if _LABEL.fullmatch(name)
        or _ID.fullmatch(name)
        or _DATE.fullmatch(name)
        or _POSTAL.fullmatch(name)
        or (name == "y" and not coordinates)
        or (not name and column == 0 and features[0].counts_up and len(features) > 1)
    ]
