"""The data sets of the large-k benchmarks. What takes long to make is kept in out/."""

import gzip
from pathlib import Path

import numpy as np
from harness import REAL_DATA, real_file
from paper_data import DEBIAN_FASHION, FASHION

KEPT = Path(__file__).resolve().parents[1] / "out" / "data"
IMAGES = real_file(FASHION, DEBIAN_FASHION)
WORDNET = real_file("data.noun", Path("/usr/share/wordnet")).parent  # from Princeton University
MODEL = "Xenova/all-MiniLM-L6-v2"  # sentence-transformers/all-MiniLM-L6-v2 as ONNX


def letter() -> np.ndarray:
    """Z-scored."""
    table = np.loadtxt(REAL_DATA / "letter-recognition.data", delimiter=",", usecols=range(1, 17))
    return ((table - table.mean(axis=0)) / table.std(axis=0)).astype(np.float32)


def fashion(side: int = 28) -> np.ndarray:
    """The training images in [0, 1], averaged down to ``side`` × ``side``."""
    pixels = np.frombuffer(gzip.decompress(IMAGES.read_bytes()), "u1", -1, 16)
    squares = pixels.reshape(-1, side, 28 // side, side, 28 // side)
    return squares.mean(axis=(2, 4), dtype=np.float32).reshape(-1, side * side) / 255


def patches() -> np.ndarray:
    """The 960,000 squares of 7 × 7 pixels that tile the images. Their density is very uneven."""
    return fashion().reshape(-1, 4, 7, 4, 7).transpose(0, 1, 3, 2, 4).reshape(-1, 49)


def definitions(count: int) -> tuple[list[str], np.ndarray]:
    """Drawn at random from WordNet. A label is one of its 45 files, such as noun.animal."""
    lines = (line for f in sorted(WORDNET.glob("data.*")) for line in f.open(encoding="latin1"))
    entries = (line.split("|") for line in lines if "|" in line)
    labels = {entry[1].split(";")[0].strip(): int(entry[0].split()[1]) for entry in entries}
    texts = sorted(labels)
    drawn = [texts[at] for at in np.random.default_rng(0).permutation(len(texts))[:count]]
    return drawn, np.array([labels[text] for text in drawn])


def sentences(count: int = 20_000) -> np.ndarray:
    """Embeddings, of length 1, of the first so many `definitions`."""
    path = KEPT / "wordnet.npy"
    if not path.exists() or len(np.load(path, mmap_mode="r")) < count:
        KEPT.mkdir(parents=True, exist_ok=True)
        np.save(path, embedded(definitions(count)[0]))
    return np.load(path)[:count]


def embedded(texts: list[str]) -> np.ndarray:
    import onnxruntime
    from huggingface_hub import hf_hub_download
    from tokenizers import Tokenizer

    tokenizer = Tokenizer.from_file(hf_hub_download(MODEL, "tokenizer.json"))
    model = onnxruntime.InferenceSession(hf_hub_download(MODEL, "onnx/model.onnx"))
    vectors = np.empty((len(texts), 384), np.float32)
    tokens = [np.trim_zeros(np.array(tokenizer.encode(text).ids, np.int64)) for text in texts]
    lengths = np.array([len(each) for each in tokens])
    for length in np.unique(lengths):  # texts of one length need no padding
        alike = np.flatnonzero(lengths == length)
        for batch in np.array_split(alike, len(alike) // 64 + 1):
            ids = np.stack([tokens[at] for at in batch])
            inputs = {"input_ids": ids, "attention_mask": 0 * ids + 1, "token_type_ids": 0 * ids}
            vectors[batch] = model.run(None, inputs)[0].mean(axis=1)
    return vectors / np.linalg.norm(vectors, axis=1, keepdims=True)


def loss_of(points: np.ndarray, picks: np.ndarray) -> float:
    """The mean squared distance to the nearest pick, in float64 and with no code of mpisub's.

    ``picks`` are row numbers in ``points``, or the picked rows themselves.
    """
    centre = points[0].astype(np.float64)
    picks, total = (points[picks] if picks.ndim == 1 else picks) - centre, 0.0
    norms, step = (picks**2).sum(axis=1), max(1, 2**24 // len(picks))
    for start in range(0, len(points), step):
        block = points[start : start + step] - centre
        nearest = (norms - 2 * block @ picks.T).argmin(axis=1)
        total += ((block - picks[nearest]) ** 2).sum()
    return total / len(points)


def mean_distance(first: np.ndarray, second: np.ndarray) -> float:
    centre = first[0].astype(np.float64)
    second, total = second - centre, 0.0
    norms, step = (second**2).sum(axis=1), max(1, 2**22 // len(second))
    for start in range(0, len(first), step):
        block = first[start : start + step] - centre
        squares = (block**2).sum(axis=1)[:, None] + norms - 2 * block @ second.T
        total += np.sqrt(squares.clip(min=0)).sum()
    return total / len(first) / len(second)


class EnergyDistance:
    """Between some of these points and all, in float64 and with no code of mpisub's."""

    def __init__(self, points: np.ndarray) -> None:
        self.points, self.spread = points, mean_distance(points, points)

    def __call__(self, picks: np.ndarray) -> float:
        rows = self.points[picks]
        return 2 * mean_distance(rows, self.points) - self.spread - mean_distance(rows, rows)

    def of_random(self, k: int) -> float:
        """What k random rows are expected to have."""
        n = len(self.points)
        return self.spread / k * (n - k) / (n - 1)
