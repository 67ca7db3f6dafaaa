import numpy as np
import pytest

from benchmarks.measure import figure, in_turn, peak_bytes, ratio, table


def test_sides_alternate_and_the_first_turn_is_dropped():
    calls = iter(range(6))
    assert in_turn(2, lambda: next(calls), lambda: -next(calls)) == [[2, 4], [-3, -5]]


def test_ratios_are_taken_within_each_turn():
    assert ratio([10, 40, 90], [1, 20, 30]) == "3.00 (2.00–10.0)"


@pytest.mark.parametrize(("value", "text"), [(36345, "36,300"), (12.34, "12.3"), (0.01, "0.0100")])
def test_figures_have_three_digits(value, text):
    assert figure(value) == text


def test_peak_memory_counts_arrays_that_are_freed_again():
    assert peak_bytes(lambda: np.ones(10**6).sum()) == pytest.approx(8e6, rel=0.01)


def test_tables_are_markdown():
    assert table("T", ["a", "b"], [[1, 2]]) == "### T\n\n| a | b |\n| --- | ---: |\n| 1 | 2 |"
