import numpy as np
from numpy.typing import NDArray

from wibreath.arrays import Complex, Real
from wibreath.kernels.line_tables import SpectrumTables

# These have the interface of their twins.
from wibreath.kernels.reference.auto import (
    Network,
    Observer,
    ReviewNetwork,
    Separator,
    StreamHistory,
)
from wibreath.kernels.reference.auto import PacketBuffer as PacketBuffer
from wibreath.kernels.reference.auto import Trace as Trace

_Bins = tuple[int, int]
_Doubles = NDArray[np.float64]
_Indices = NDArray[np.int32]

class Backend:
    @property
    def name(self) -> str: ...
    def csi_ratio(self, numerator: Complex, denominator: Complex, threads: int, /) -> Complex: ...
    def amplitude(self, csi: Complex, threads: int, /) -> Real: ...
    def align_packets(
        self,
        csi: Complex,
        match: Complex,
        offsets: Real,
        lags: _Indices,
        per_radian: Real,
        threads: int,
        /,
    ) -> Complex: ...
    def band_energy(self, x: Real | Complex, bins: _Bins, threads: int, /) -> _Doubles: ...
    def band_ssnr(self, x: Real | Complex, bins: _Bins, threads: int, /) -> Real: ...
    def combination_energy(
        self, streams: Complex, weights: Complex, bins: _Bins, threads: int, /
    ) -> _Doubles: ...
    def population_fitness(
        self, csi: Complex, tones: _Indices, weights: Complex, bins: _Bins, threads: int, /
    ) -> Real: ...
    def genetic_search(
        self,
        csi: Complex,
        bins: _Bins,
        tones: _Indices,
        weights: Complex,
        parents: _Indices,
        genes: _Indices,
        nudges: Complex,
        /,
    ) -> tuple[_Indices, Complex, int, float]: ...
    def weight_search(
        self, streams: Complex, bins: _Bins, minimize: bool, founders: Complex, nudges: Complex, /
    ) -> Complex: ...
    def acf(self, x: Real, lags: int, threads: int, /) -> Real: ...
    def acf_peaks(
        self, correlation: Real, min_lag: float, min_height: float, /
    ) -> tuple[_Doubles, _Doubles]: ...
    def resample(
        self, t: _Doubles, x: NDArray, grid: _Doubles, by_packet: bool, threads: int, /
    ) -> NDArray: ...
    def hampel(self, x: Real, half_window: int, n_mads: float, threads: int, /) -> Real: ...
    def smooth(self, x: Real, taps: Real, edge: Real, threads: int, /) -> Real: ...
    def smooth_packets(
        self,
        t: _Doubles,
        x: Real,
        grid: _Doubles,
        first_taps: Real,
        first_edge: Real,
        second_taps: Real,
        second_edge: Real,
        step: int,
        threads: int,
        /,
    ) -> Real: ...
    def cosine_similarity(self, x: Real, threads: int, /) -> Real: ...
    def signed_clustering(self, similarity: Real, threshold: float, /) -> NDArray[np.int8]: ...
    def stream_history(
        self, antennas: int, tones: int, history_s: int, bridged_s: float, /
    ) -> StreamHistory: ...
    def observer(self, spectrum: SpectrumTables, line_s: int, /) -> Observer: ...
    def separator(self) -> Separator: ...
    def network(self, least: Real, most: Real, layers: list[tuple[Real, Real]], /) -> Network: ...
    def find_waves(
        self, streams: Real, heard: Real, tone_noise: Real, /
    ) -> tuple[Real, Real, Real]: ...
    def review_network(
        self, filters: Real, layers: list[tuple[Real, Real]], /
    ) -> ReviewNetwork: ...
    def multiply_adds(self, rounds: int, /) -> float: ...

tuning_checksum: int

def backends() -> dict[str, Backend]: ...
def requested_backend() -> str | None: ...
def save(kernel: object, /) -> bytes: ...
def load(kernel: object, saved: bytes, /) -> None: ...
