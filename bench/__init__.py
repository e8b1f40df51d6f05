"""Benchmarks of whole programs: servers, the command, sizes and memory."""

import statistics
import sys
from collections.abc import Mapping, Sequence
from pathlib import Path

# The servers are those of the tests.
sys.path.append(str(Path(__file__).resolve().parent.parent / "tests"))


def show(title: str, unit: str, rounds: Mapping[str, Sequence[float]]) -> None:
    """Each one's median, and its ratio to the first in the same round: median and quartiles."""
    print(f"\n{title}")
    first = next(iter(rounds.values()))
    for name, samples in rounds.items():
        low, ratio, high = statistics.quantiles(
            [a / b for a, b in zip(samples, first, strict=True)], method="inclusive"
        )
        print(f"  {name:44}{statistics.median(samples):9.2f} {unit} {ratio:7.2f}x ({low:.2f}-{high:.2f})", flush=True)
