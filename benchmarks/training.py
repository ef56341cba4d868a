"""What models learn from the rows that each objective keeps.

subsets  Four models are trained on 1% to 30% of the rows.
active   Rounds of active learning, each of which labels 1% more, with logistic regression.

Each prints the mean test accuracy over five seeds, and draws it in out/. The models have
scikit-learn's defaults, but for the SVM's C of 10. No selection sees the labels of its rows.
"""

import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path

import numpy as np
from harness import run_parts
from labelled_data import DATA, Labelled
from matplotlib.figure import Figure
from sklearn.linear_model import LogisticRegression, RidgeClassifier
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.neighbors import KNeighborsClassifier
from sklearn.svm import SVC

import mpisub

OUT = Path(__file__).resolve().parents[1] / "out"
SEEDS, PERCENTS, ROUNDS = range(5), (1, 3, 10, 30), 10
MODELS = "ridge", "logistic regression", "nearest neighbour", "SVM"
MOST_BEHIND = 0.5  # points, for energy against random rows
select = partial(mpisub.select, quiet=True)
warnings.filterwarnings("ignore", "--seed has no effect|.* nearer to the origin")
logistic = partial(LogisticRegression, max_iter=1000)


def accuracies(data: Labelled, picks: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """In percent, in the order of `MODELS`."""
    rows, labels, test = data.rows[picks], data.labels[picks], (data.test_rows, data.test_labels)
    weights = None if weights is None else weights / weights.mean()
    kernel = partial(rbf_kernel, Y=rows, gamma=1 / (rows.shape[1] * rows.var()))
    svm = SVC(C=10, kernel="precomputed").fit(kernel(rows), labels, weights)
    shares = [
        RidgeClassifier().fit(rows, labels, weights).score(*test),
        logistic().fit(rows, labels, weights).score(*test),
        KNeighborsClassifier(1, algorithm="brute").fit(rows, labels).score(*test),
        svm.score(kernel(data.test_rows), data.test_labels),
    ]
    return 100 * np.array(shares)


def of_each_way(data: Labelled, percent: int, seed: int) -> dict[str, np.ndarray]:
    run = partial(select, data.rows, k := len(data.rows) * percent // 100, seed=seed)
    exemplars = run(assign=True)
    return {
        "random rows": accuracies(
            data, np.random.default_rng(seed).permutation(len(data.rows))[:k]
        ),
        "energy": accuracies(data, run(objective="energy").indices),
        "exemplar": accuracies(data, exemplars.indices),
        "exemplar, with its weights": accuracies(data, exemplars.indices, exemplars.weights),
        "k-center": accuracies(data, run(objective="k-center").indices),
    }


def subsets() -> None:
    figure, leads = Figure(figsize=(11, 7.5), layout="constrained"), []
    for panels, (name, load) in zip(figure.subplots(len(DATA), 4), DATA.items(), strict=True):
        data = load()
        runs = [[of_each_way(data, percent, seed) for seed in SEEDS] for percent in PERCENTS]
        means = {
            way: np.array([np.mean([run[way] for run in seeds], axis=0) for seeds in runs])
            for way in runs[0][0]
        }
        print(f"{name}: {' / '.join(MODELS)}\n| Share | {' | '.join(means)} |")
        for line, percent in enumerate(PERCENTS):
            cells = (" / ".join(f"{each:.1f}" for each in way[line]) for way in means.values())
            print(f"| {percent}% | {' | '.join(cells)} |", flush=True)
        for column, (panel, model) in enumerate(zip(panels, MODELS, strict=True)):
            draw(panel, f"{name}\n{model}", PERCENTS, {w: m[:, column] for w, m in means.items()})
            panel.set_xscale("log")
            panel.set_xticks(PERCENTS, map(str, PERCENTS))
        leads.append(means["energy"] - means["random rows"])
    save(figure, "training.png", "rows kept, %")
    least, mean = np.min(leads), np.mean(leads)
    missed = " (MISSED)" * bool(least < -MOST_BEHIND or mean <= 0)
    print(f"energy less random rows: {least:+.2f} points at least, {mean:+.2f} on average{missed}")


def learning_curve(data: Labelled, seed: int, query: Callable[..., np.ndarray]) -> list[float]:
    """The first 1% is random. Uncertainty is 1 less the gap of the two likeliest classes."""
    k, curve = len(data.rows) // 100, []
    labelled = np.random.default_rng(seed).permutation(len(data.rows))[:k]
    while True:
        model = logistic().fit(data.rows[labelled], data.labels[labelled])
        curve.append(100 * model.score(data.test_rows, data.test_labels))
        if len(curve) == ROUNDS:
            return curve
        second, first = np.sort(model.predict_proba(data.rows))[:, -2:].T
        run = partial(select, data.rows, k, initial=labelled, seed=seed)
        labelled = np.append(labelled, query(run, 1 - (first - second), labelled, k, seed))


def first_unlabelled(order: np.ndarray, labelled: np.ndarray, k: int) -> np.ndarray:
    return order[~np.isin(order, labelled)][:k]


QUERIES = {
    "random rows": lambda run, doubt, labelled, k, seed: first_unlabelled(
        np.random.default_rng(seed).permutation(len(doubt)), labelled, k
    ),
    "the most uncertain": lambda run, doubt, labelled, k, seed: first_unlabelled(
        np.argsort(-doubt), labelled, k
    ),
    "uncertainty as weights": lambda run, doubt, *_: run(sample_weight=doubt).indices,
    "k-center": lambda run, *_: run(objective="k-center").indices,
}


def active() -> None:
    figure = Figure(figsize=(11, 3.6), layout="constrained")
    for panel, (name, load) in zip(figure.subplots(1, len(DATA)), DATA.items(), strict=True):
        data = load()
        means = {
            way: np.mean([learning_curve(data, seed, query) for seed in SEEDS], axis=0)
            for way, query in QUERIES.items()
        }
        print(f"{name}, with 1% to {ROUNDS}% labelled")
        for way, curve in means.items():
            print(f"    {way:24}{' '.join(f'{each:.1f}' for each in curve)}", flush=True)
        draw(panel, name, range(1, ROUNDS + 1), means)
    save(figure, "active.png", "rows labelled, %")


def draw(panel, title: str, percents, means: dict[str, np.ndarray]) -> None:
    for way, curve in means.items():
        style = {"color": "black", "linestyle": "--"} if way == "random rows" else {"marker": "."}
        panel.plot(percents, curve, label=way, **style)
    panel.set_title(title, fontsize="medium")


def save(figure: Figure, name: str, share: str) -> None:
    lines, ways = figure.axes[0].get_legend_handles_labels()
    figure.legend(lines, ways, loc="outside upper center", ncols=len(ways), frameon=False)
    figure.supxlabel(share)
    figure.supylabel("test accuracy, %")
    figure.savefig(OUT / name, dpi=90)


if __name__ == "__main__":
    OUT.mkdir(exist_ok=True)
    run_parts(__doc__, subsets, active)
