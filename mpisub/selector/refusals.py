"""What `partial_fit` cannot serve, each with its reason and the way out."""

from mpisub.data.columns import flag_of, only_columns
from mpisub.errors import InputError
from mpisub.methods.auto import method_named
from mpisub.objectives.support.terms import is_builtin, terms_of
from mpisub.selector.nearest import MATRICES
from mpisub.settings import Settings

_OBJECTIVES = {
    "influence": "it needs the whole graph",
    "energy": "a buffer of survivors has another distribution than the stream",
    "saturated-coverage": "a point's limit grows with the stream, until no point reaches it",
}
_OPTIONS = {
    "stratify": "the classes' shares of k are not known until the end; use group_column and "
    "per_group, or one selector for each class",
    "initial": "it lists rows of data that is all there; give the rows themselves as avoid",
    "radius": "the distances of forgotten rows are not known; give k alone, or use fit",
    "score_share": "the weight would change with every batch; give one in objective",
    "certify": "a bound needs all rows; pass them and result_ to mpisub.score with certify=True",
    "checkpoint": "it belongs to one run; pickle the selector instead",
    "out": "every batch would overwrite the file; call result_.save at the end",
    "save_rows": "most of a row's columns are not kept; take the rows indices_ from your data",
}


def _refusal(what: str, why: str) -> InputError:
    return InputError(f"partial_fit cannot serve {what}, because {why}")


def check_for_streams(settings: Settings) -> None:
    task, keywords = settings.task, settings.keywords()
    for term, _ in terms_of(settings.objective.objective):
        if is_builtin(term) and term in _OBJECTIVES:
            raise _refusal(term, f"{_OBJECTIVES[term]}; use fit")
    for name, why in _OPTIONS.items():
        if keywords[name] is not None and keywords[name] is not False:
            raise _refusal(name, why)
    if (similarity := settings.objective.similarity) in MATRICES:
        why = "the matrix grows with the stream; give features, or use fit"
        raise _refusal(f"similarity={similarity!r}", why)
    if task.represent is not None and task.sample_weight is not None:
        why = "only the represented rows would have weights, and they are in no batch; use fit"
        raise _refusal("sample_weight with represent", why)
    if isinstance(settings.run.assign, str):
        raise _refusal("a file for assign", "past rows are not kept; pass them to predict")
    if task.algorithm != "auto" and not method_named(task.algorithm).serves_streams:
        raise _refusal(f"algorithm={task.algorithm!r}", "it compresses as TREE does; leave it out")
    if task.eval_sample == "all":
        raise _refusal("eval_sample='all'", "past rows are not kept; give a number")
    if settings.read.missing == "mean":
        why = "the means are not known until the end; fill the gaps first, or use missing='drop'"
        raise _refusal("missing='mean'", why)
    for role in settings.extras.keys() - only_columns(settings.extras).keys() - {"weight"}:
        name = flag_of(role).removeprefix("--").replace("-", "_")
        raise _refusal(f"an array as {name}", "each batch has its own rows; name a column")
    if not isinstance(task.k, int):
        raise _refusal(f"k={task.k!r}", "the picks must fit a fixed buffer; give their number")
    if task.capacity is not None and task.capacity <= task.k:
        why = f"the buffer must hold the picks and a new row; raise it above k = {task.k:,}"
        raise _refusal(f"capacity={task.capacity}", why)
