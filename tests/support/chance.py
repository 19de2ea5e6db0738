"""Tests that hold in most simulated rooms, and not in every one."""

import functools
import inspect
import math
import os

BAD_LUCK = 0.003  # At most this share of seed blocks fails a test whose share is as it says.


def failures_allowed(share, seeds):
    chance = 0
    for failures in range(seeds):
        chance += math.comb(seeds, failures) * (1 - share) ** failures * share ** (seeds - failures)
        if chance >= 1 - BAD_LUCK:
            return failures
    raise ValueError(f"with a share of {share}, a test of {seeds} seeds could never fail")


def holds_for(share, *, seeds):
    """Run a test with `seed` from 0 on, and allow as many failures as chance explains.

    `share` is that of all seeds for which the test passes, rounded down. To measure it, run
    `SEED_COUNT=200 pytest -s -k NAME`. More seeds notice a smaller loss.
    """
    measuring = "SEED_COUNT" in os.environ
    seeds = int(os.environ.get("SEED_COUNT", seeds))
    allowed = failures_allowed(share, seeds)

    def decorate(test):
        @functools.wraps(test)
        def with_each_seed(**arguments):
            failures = {}
            for seed in range(seeds):
                try:
                    test(seed=seed, **arguments)
                except AssertionError as error:
                    failures[seed] = error
                if seed + 1 - len(failures) >= seeds - allowed and not measuring:
                    return  # The remaining seeds could not change the outcome.
            print(outcome := f"{len(failures)} of {seeds} seeds fail: {list(failures)}")
            if len(failures) > allowed:
                first = failures[min(failures)]
                raise AssertionError(f"{outcome}; chance explains {allowed}") from first

        others = [p for p in inspect.signature(test).parameters.values() if p.name != "seed"]
        with_each_seed.__signature__ = inspect.Signature(others)
        return with_each_seed

    return decorate
