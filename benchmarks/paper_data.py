"""The paper's data sets, or labelled stand-ins for those that are not in the data folder."""

from collections.abc import Callable, Iterable, Iterator
from contextlib import closing
from dataclasses import dataclass, field
from itertools import product
from pathlib import Path
from typing import Any

import numpy as np

from mpisub.data import open_dataset
from mpisub.errors import InputError
from mpisub.studies.workloads import generated, write_npy

FASHION = "train-images-idx3-ubyte.gz"
DEBIAN_FASHION = Path("/usr/share/datasets/fashion-mnist")
LOGDET = {"objective": "logdet", "bandwidth": 0.5, "noise": 1.0, "normalize": "rows"}
EXEMPLAR = {"objective": "exemplar", "normalize": "rows"}


@dataclass(frozen=True)
class DataSet:
    label: str
    path: Path
    n: int
    options: dict[str, Any] = field(default_factory=dict)


@dataclass(frozen=True)
class Shelf:
    """Finds data in one folder, and keeps what it derives from that in another."""

    given: Path
    derived: Path

    def parkinsons(self) -> DataSet:
        return DataSet("Parkinsons", self._needed("parkinsons_updrs.data"), 5875, LOGDET)

    def csn(self) -> DataSet:
        if original := self._original("csn", "CSN", 20_000, EXEMPLAR):
            return original
        letter = self._needed("letter-recognition.data")
        return DataSet("letter (for CSN)", letter, 20_000, EXEMPLAR)

    def webscope(self, n: int) -> DataSet:
        return self._original("webscope", "Webscope", n, LOGDET) or DataSet(
            "generated (for Webscope)",
            self._kept("generated", n, lambda: generated(n, 6)),
            n,
            LOGDET,
        )

    def tiny(self, n: int) -> DataSet:
        if original := self._original("tiny", "Tiny Images", n, EXEMPLAR):
            return original
        source = self._needed(FASHION, DEBIAN_FASHION)
        label = f"{'shifted ' * (n > 60_000)}Fashion-MNIST (for Tiny)"
        return DataSet(label, self._kept("fashion", n, lambda: _shifted(source, n)), n, EXEMPLAR)

    def _needed(self, name: str, *elsewhere: Path) -> Path:
        for folder in (self.given, *elsewhere):
            if (folder / name).exists():
                return folder / name
        raise InputError(f"{self.given} has no {name}; docs/paper.md says where to get it")

    def _original(self, stem: str, label: str, n: int, options: dict[str, Any]) -> DataSet | None:
        """n rows, evenly spaced, of a file such as ``csn.npy`` or ``csn.csv``."""
        for path in sorted(self.given.glob(f"{stem}.*")):
            with closing(open_dataset(path)) as data:
                n = min(n, data.shape.n)
                blocks = (
                    data.take(np.arange(start, min(start + 4096, n)) * data.shape.n // n).features
                    for start in range(0, n, 4096)
                )
                return DataSet(label, self._kept(stem, n, blocks.__iter__), n, options)
        return None

    def _kept(self, stem: str, n: int, blocks: Callable[[], Iterable[np.ndarray]]) -> Path:
        path = self.derived / f"{stem}-{n}.npy"
        if not path.exists():
            write_npy(path, n, blocks())
        return path


def _shifted(source: Path, n: int) -> Iterator[np.ndarray]:
    """n images: the originals, and then copies rolled by up to two pixels."""
    with closing(open_dataset(source)) as data:
        images = data.read(0, min(n, data.shape.n)).features.reshape(-1, 28, 28)
    shifts = sorted(product(range(-2, 3), repeat=2), key=np.linalg.norm)
    for start, shift in zip(range(0, n, len(images)), shifts, strict=False):
        yield np.roll(images[: n - start], shift, axis=(1, 2)).reshape(-1, 28 * 28)
