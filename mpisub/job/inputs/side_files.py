"""The small files beside the data: their text, and elements' weights."""

import codecs
import math
import re
from pathlib import Path
from typing import Any

from mpisub.errors import InputError


def text_of(path: Any, what: str) -> str:
    try:
        raw = Path(path).read_bytes()
        wide = raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE))
        return raw.decode("utf-16" if wide else "utf-8-sig")
    except OSError as error:
        raise InputError(f"cannot read {what} {path}: {error.strerror}") from None
    except UnicodeError:
        raise InputError(f"{what} {path} is not UTF-8 or UTF-16 text; save it as UTF-8") from None


def _lines(text: str) -> list[tuple[int, str]]:
    numbered = enumerate((line.strip() for line in text.splitlines()), 1)
    return [(number, line) for number, line in numbered if line and not line.startswith("#")]


def element_weights(path: Any) -> dict[str, float]:
    weights = {}
    for number, line in _lines(text_of(path, "--element-weights")):
        match = re.fullmatch(r"(.+?)[\s,;]+([^\s,;]+)", line)
        try:
            weight = float(match[2]) if match else math.nan
        except ValueError:
            weight = math.nan
        if not match or not 0 <= weight < math.inf or match[1] in weights:
            raise InputError(
                f"--element-weights {path}, line {number}: expected an element that is not yet "
                f"listed and a weight of zero or more, not {line[:60]!r}"
            )
        weights[match[1]] = weight
    return weights
