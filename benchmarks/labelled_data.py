"""Real data with classes, split into rows to choose from and rows to test on."""

import gzip
from typing import NamedTuple

import numpy as np
from harness import REAL_DATA, real_file
from large_k_data import definitions, fashion, letter, sentences
from paper_data import DEBIAN_FASHION

GARMENT_LABELS = real_file("train-labels-idx1-ubyte.gz", DEBIAN_FASHION)


class Labelled(NamedTuple):
    rows: np.ndarray
    labels: np.ndarray
    test_rows: np.ndarray
    test_labels: np.ndarray

    @classmethod
    def split(cls, rows: np.ndarray, labels: np.ndarray, first: int) -> "Labelled":
        return cls(rows[:first], labels[:first], rows[first:], labels[first:])


def letters() -> Labelled:
    names = np.loadtxt(REAL_DATA / "letter-recognition.data", str, delimiter=",", usecols=0)
    return Labelled.split(letter(), np.unique(names, return_inverse=True)[1], 16_000)


def garments() -> Labelled:
    packed = GARMENT_LABELS.read_bytes()
    return Labelled.split(fashion(14), np.frombuffer(gzip.decompress(packed), "u1", -1, 8), 50_000)


def word_senses() -> Labelled:
    return Labelled.split(sentences(30_000), definitions(30_000)[1], 20_000)


DATA = {"letter": letters, "Fashion-MNIST 14 × 14": garments, "sentences": word_senses}
