"""The means by which tests of chance get their margins, and other seeds."""

import os
import subprocess
import sys
from pathlib import Path

import pytest
from scipy.stats import binom

from chance import BAD_LUCK, failures_allowed, holds_for


@pytest.mark.parametrize(("share", "seeds"), [(0.99, 3), (0.9, 12), (0.5, 200)])
def test_the_margin_is_the_least_that_chance_needs(share, seeds):
    assert failures_allowed(share, seeds) == binom.isf(BAD_LUCK, seeds, 1 - share)


def test_one_failure_more_than_the_margin_fails_wherever_it_falls():
    @holds_for(0.95, seeds=10)
    def trial(seed, failing):
        assert seed not in failing

    trial(failing={0, 1, 2})
    for failing in ({0, 1, 2, 3}, {0, 1, 2, 9}, {6, 7, 8, 9}):
        with pytest.raises(AssertionError, match="chance explains 3"):
            trial(failing=failing)


def test_a_shift_gives_a_seed_other_numbers():
    def drawn(shift):
        program = (
            "import random, numpy\n"
            "print(random.Random(0).random(), numpy.random.default_rng([0, 1]).random())"
        )
        folder = Path(__file__).with_name("other_seeds")
        environment = os.environ | {"SEED_SHIFT": str(shift), "PYTHONPATH": str(folder)}
        return subprocess.check_output([sys.executable, "-c", program], env=environment).split()

    assert len({*drawn(1), *drawn(2)}) == 4
