"""Selection by locality with a score, --initial, --avoid and nested sizes.

time    Each against the plain run, with -k 10%, on one core.
gain    The share of what TREE on all points gains over random rows, on 20,000 rows.
share   What --score-share keeps of the objective's gain over random rows, D, and of the score's, Q.
nested  Each nested size against a separate run.

Values, losses and distances are recomputed here. The scores are generated: half of their variance
is noise, and half follows a direction in the data.
"""

from functools import partial

import numpy as np
from harness import report, run_parts, side_by_side
from large_k_data import EnergyDistance, fashion, letter, loss_of, sentences

import mpisub

DATA = {"letter": letter, "Fashion-MNIST 14 × 14": partial(fashion, 14), "sentences": sentences}
select = partial(mpisub.select, threads=1, quiet=True)


def scores_for(points: np.ndarray) -> np.ndarray:
    random = np.random.default_rng(1)
    along = points @ random.standard_normal(points.shape[1])
    scores = (along - along.mean()) / along.std() + random.standard_normal(len(points))
    return scores - scores.min()


def cases(points: np.ndarray) -> dict[str, dict]:
    """The given rows are 10% of all. The avoided ones are noisy copies of rows."""
    random, tenth = np.random.default_rng(2), len(points) // 10
    near = points[random.choice(len(points), tenth, replace=False)]
    noise = random.standard_normal(near.shape, np.float32) * points.std(axis=0) / 10
    each = {
        "a score": {"score_column": scores_for(points), "score_share": 0.5},
        "--initial": {"initial": random.choice(len(points), tenth, replace=False)},
        "--avoid": {"avoid": near + noise},
    }
    return each | {"all three": {key: case[key] for case in each.values() for key in case}}


def time() -> None:
    for name, load in DATA.items():
        points = load()
        for case, options in cases(points).items():
            runs = partial(select, points, "10%", **options), partial(select, points, "10%")
            ours, plain = side_by_side(*runs, repeats=3)
            note = ours.returned.settings["algorithm"]
            report(f"{name} with {case} ÷ the plain run", ours, plain, most=2, note=note)


def gain() -> None:
    for name, load in DATA.items():
        points = load()[:20_000]
        for case, options in cases(points).items():
            ours = select(points, "10%", **options)
            weight = ours.score_weight or 0.0
            if options.pop("score_share", None):
                options["objective"] = {"exemplar": 1.0, "score": weight}
            tree = select(points, "10%", algorithm="tree", eval_sample="all", **options)
            free = np.setdiff1d(np.arange(len(points)), options.get("initial", []))
            drawn = np.random.default_rng(0).choice(free, len(ours.indices), replace=False)
            worth = partial(worth_of, points, options, weight)
            shares = (worth(ours.indices) - worth(drawn)) / (worth(tree.indices) - worth(drawn))
            missed = " (target ≥ 0.95 MISSED)" * bool(shares[0] < 0.95)
            print(f"{name} with {case}: {shares[0]:.3f} of TREE's gain{missed}", end="; ")
            print(f"without the phantom exemplar, {shares[1]:.3f}", flush=True)


def worth_of(points: np.ndarray, options: dict, weight: float, picks: np.ndarray) -> np.ndarray:
    """Up to a constant: with the phantom exemplar at the origin, and without it."""
    chosen = [points[picks], points[options.get("initial", [])], options.get("avoid", points[:0])]
    bonus = weight * options["score_column"][picks].sum() if weight else 0.0
    phantoms = 0 * points[:1], points[:0]
    return bonus - np.array([loss_of(points, np.concatenate([*chosen, one])) for one in phantoms])


def measures(points: np.ndarray) -> dict:
    return {"exemplar": partial(loss_of, points), "energy": EnergyDistance(points)}


def share() -> None:
    for name, load in DATA.items():
        points = load()[:20_000]
        scores, drawn = scores_for(points), np.random.default_rng(0).permutation(len(points))[:2000]
        whole_q = np.sort(scores)[-2000:].mean() - scores.mean()
        for objective, measure in measures(points).items():
            run = partial(select, points, 2000, objective=objective)
            by_chance = measure.of_random(2000) if objective == "energy" else measure(drawn)
            whole_d = by_chance - measure(run().indices)
            for trade in (0.25, 0.5, 0.75):
                picks = run(score_column=scores, score_share=trade).indices
                d = (by_chance - measure(picks)) / whole_d
                q = (scores[picks].mean() - scores.mean()) / whole_q
                missed = " (target ≥ 0.6 MISSED)" * bool(trade == 0.5 and min(d, q) < 0.6)
                print(f"{name}, {objective}, T = {trade}: {d:.2f} of D, {q:.2f} of Q{missed}")


def nested() -> None:
    for name, load in DATA.items():
        points = load()[:20_000]
        for objective, measure in measures(points).items():
            run = partial(select, points, objective=objective)
            result, most = run(["1%", "5%", "25%"]), 1.25 if objective == "energy" else 1.05
            ratios = [measure(result.indices[:k]) / measure(run(k).indices) for k in result.sizes]
            missed = f" (target ≤ {most} MISSED)" * bool(max(ratios) > most)
            print(f"{name}, {objective}, nested ÷ separate: {np.round(ratios, 3)}{missed}")


if __name__ == "__main__":
    run_parts(__doc__, time, gain, share, nested)
