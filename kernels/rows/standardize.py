"""The paper's normalization."""

import numpy as np

from mpisub.kernels.jit import kernel


@kernel
def standardize_rows(rows: np.ndarray) -> None:
    """Give each float64 row zero mean and unit norm, in place. A constant row becomes zeros.

    That is x = (x - mean(x)) / |x - mean(x)|.
    """
    last = len(rows) - 1
    for i in range(0, len(rows), 4):  # four sums at once hide the latency of each
        a, b, c, e = rows[i], rows[min(i + 1, last)], rows[min(i + 2, last)], rows[min(i + 3, last)]
        firsts = a[0], b[0], c[0], e[0]  # measuring from these makes a constant row cancel exactly
        p = q = r = s = 0.0
        for j in range(len(a)):
            p, q = p + (a[j] - firsts[0]), q + (b[j] - firsts[1])
            r, s = r + (c[j] - firsts[2]), s + (e[j] - firsts[3])
        means = p / len(a), q / len(a), r / len(a), s / len(a)
        p = q = r = s = 0.0
        for j in range(len(a)):
            p, q = p + (a[j] - firsts[0] - means[0]) ** 2, q + (b[j] - firsts[1] - means[1]) ** 2
            r, s = r + (c[j] - firsts[2] - means[2]) ** 2, s + (e[j] - firsts[3] - means[3]) ** 2
        squares = p, q, r, s
        for at in range(min(4, len(rows) - i)):
            row, first, mean = rows[i + at], firsts[at], means[at]
            scale = 1.0 / np.sqrt(squares[at]) if squares[at] > 0.0 else 0.0
            for j in range(len(row)):
                row[j] = (row[j] - first - mean) * scale
