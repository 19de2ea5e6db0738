import numpy as np
import pytest
from scipy import signal

from wibreath.vitals._peaks import spaced_peaks


@pytest.mark.parametrize("distance", [1, 2.5, 40])
@pytest.mark.parametrize("seed", range(5))
def test_peaks_and_prominences_are_those_of_scipy(seed, distance):
    rng = np.random.default_rng(seed)
    value = rng.normal(size=300).cumsum().repeat(rng.choice([1, 1, 2, 3], 300))
    expected, found = signal.find_peaks(value, distance=distance, prominence=0, wlen=61)
    peaks, prominences = spaced_peaks(value, distance, 30)
    assert peaks.tolist() == expected.tolist()
    assert prominences.tolist() == found["prominences"].tolist()


@pytest.mark.parametrize("value", [[], [1.0], [1.0, 1.0, 1.0], [0.0, 1.0, 1.0]])
def test_no_peak(value):
    assert not len(spaced_peaks(np.array(value), 3, 30)[0])
