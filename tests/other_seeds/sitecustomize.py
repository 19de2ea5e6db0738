"""Gives every seed other random numbers, to find the tests that hold only for their own.

    make test-other-seeds SHIFT=3

Python runs this file as it starts if its folder is on PYTHONPATH, so it reaches subprocesses too.
Equal seeds still give equal numbers. Hypothesis draws from `random`, so its examples change too.
"""

import os
import random
import sys
from importlib.machinery import PathFinder

SHIFT = int(os.environ["SEED_SHIFT"])


def shift_random():
    seed = random.Random.seed

    def shifted(self, a=None, version=2):
        seed(self, a + (SHIFT << 32) if isinstance(a, int) else a, version)

    random.Random.seed = shifted


def shift_numpy(module):
    default_rng = module.default_rng

    def shifted(seed=None):
        if isinstance(seed, module.Generator):
            return seed
        return default_rng(module.SeedSequence(seed, spawn_key=[SHIFT]))

    module.default_rng = shifted


class WhenNumpyLoads:
    """Importing NumPy here would spoil the tests of what a command imports."""

    @staticmethod
    def find_spec(name, path, target=None):
        if name != "numpy.random":
            return None
        spec = PathFinder.find_spec(name, path)
        load = spec.loader.exec_module

        def load_and_shift(module):
            load(module)
            shift_numpy(module)

        spec.loader.exec_module = load_and_shift
        return spec


shift_random()
sys.meta_path.insert(0, WhenNumpyLoads)
