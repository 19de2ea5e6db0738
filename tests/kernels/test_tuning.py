"""The table of features and constants, as the kernels and users' models depend on it."""

import runpy
from zlib import crc32

import pytest

from wibreath.kernels import auto, tuning


def test_the_released_features_keep_their_places():
    names = [*tuning.LINE_FEATURES, *tuning.CHEST_FEATURES][:72]
    assert crc32(" ".join(names).encode()) == 2665063285


@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("LEAST_TRUST", 0.081),
        ("TINY", 2e-30),
        ("NEW_S", 3),
        ("CHEST_FEATURES", dict(reversed(tuning.CHEST_FEATURES.items()))),
        ("CHEST_FEATURES", tuning.CHEST_FEATURES | {"heard": tuning.Log()}),
    ],
)
def test_kernels_built_from_another_table_are_refused(monkeypatch, name, value):
    monkeypatch.setattr(tuning, name, value, raising=False)
    with pytest.raises(ImportError, match="rebuild"):
        runpy.run_path(auto.__file__)
