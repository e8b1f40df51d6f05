"""The simulator against queueing theory."""

import json
import statistics
from xml.etree import ElementTree

import pytest

LINES = 10
SEEDS = range(12)


def erlang_b(lines, erlangs):
    blocking = 1.0
    for line in range(1, lines + 1):
        blocking = erlangs * blocking / (line + erlangs * blocking)
    return blocking


@pytest.fixture
def simulate(rph, tmp_path):
    pool = f"capacity = {LINES}, depth = 100000, max-wait = 86400"
    (tmp_path / "policy.toml").write_text(f'version = 1\norder = ["dsn", "ets"]\npool.trunk = {{ {pool} }}')

    def run(seed, *options):
        command = ["simulate", "--policy", "policy.toml", "--pool", "trunk", "--json", "--calls", 50000, "--seed", seed]
        return json.loads(rph(*command, *options))["loads"]

    return run


def assert_within_sampling_error(samples, expected):
    """Independent runs give the error, which is itself held small so that the check can fail."""
    error = statistics.stdev(samples) / len(samples) ** 0.5
    assert abs(statistics.mean(samples) - expected) < 3 * error < 0.15 * expected


def test_blocking_is_erlang_b(simulate):
    runs = [simulate(seed, "--load", "none=8")[0]["with_priority"] for seed in SEEDS]
    assert_within_sampling_error([run["refused"] / run["offered"] for run in runs], erlang_b(LINES, 8))


def test_waits_are_those_of_a_non_preemptive_priority_queue(simulate):
    high, low, hold = 3, 5, 100
    runs = [simulate(seed, f"--load=ets.0={high}", f"--load=ets.4={low}", "--hold", hold) for seed in SEEDS]
    blocking = erlang_b(LINES, high + low)
    must_wait = blocking / (1 - (high + low) / LINES * (1 - blocking))
    # Cobham's formula for M/M/c.
    for index, (above, through) in enumerate([(0, high), (high, high + low)]):
        expected = must_wait * hold / LINES / ((1 - above / LINES) * (1 - through / LINES))
        assert_within_sampling_error([run[index]["with_priority"]["mean_wait"] for run in runs], expected)


def test_a_seed_repeats_and_the_chart_shows_the_figures(simulate, tmp_path):
    loads = ["--load", "none=20", "--load", "dsn.flash=1x2", "--svg", "chart.svg"]
    assert simulate(2, *loads) != (result := simulate(1, *loads)) == simulate(1, *loads)
    ordinary, flash = result
    assert flash["with_priority"]["completed"] > 2 * flash["without_priority"]["completed"]
    assert ordinary["with_priority"]["preempted"] > 0 == ordinary["without_priority"]["preempted"]
    texts = [text.strip() for text in ElementTree.parse(tmp_path / "chart.svg").getroot().itertext()]
    assert f"{100 * flash['without_priority']['completed'] / flash['with_priority']['offered']:.1f}%" in texts
