"""The default method's features and tuned constants, for the C++ and the twins alike.

The build writes each name in capitals to csrc/tuning.h, in lower case. An int becomes a size_t, a
float a float, a tuple an array, and a dict of features a struct. So write 3.0 where 3 is no count.
The build runs this file by itself, so it may import only from the standard library.
"""

import re
from math import exp, inf, sqrt
from typing import NamedTuple
from zlib import crc32


class Double(float):
    """A double in C++: for sums that run all night, and for quantiles, whose rank must be exact."""


class Plain(NamedTuple):
    """A feature that is clipped to these bounds."""

    least: float = -inf
    most: float = inf


class Log(NamedTuple):
    """A feature that is clipped to these bounds, and then given as its natural logarithm."""

    least: float = 0.01
    most: float = inf


Features = dict[str, Plain | Log]

# Features, in the order in which a model takes them. Users' own models rest on that order, and
# some on the first 40 alone. docs/state-model.md defines those.

LINE_FEATURES: Features = {
    "contrast_short": Log(),
    "contrast_mid": Log(),
    "contrast_long": Log(),
    "harmonic_contrast": Log(),
    "rival_short": Log(),
    "rival_long": Log(),
    "periodicity_short": Plain(),
    "periodicity_mid": Plain(),
    "periodicity_long": Plain(),
    "line_over_floor": Log(),
    "rest_over_line": Log(least=1e-3),
    "slower_over_line": Log(least=1e-3),
    "rate": Log(),
    "level_share": Plain(),
    "shape_power": Log(0.1, exp(5)),
    "certainty": Plain(),
    "steady": Log(most=1 + 60),
    "history": Plain(most=1),
    "packet_rate": Log(4, 20),
    "last_4s": Plain(most=2),
    "last_8s": Plain(most=2),
    "last_12s": Plain(most=2),
    "last_16s": Plain(most=2),
    "in_step": Plain(-1, 1),
    "coherence": Plain(),
    "evenness": Plain(),
    "roughness_now": Log(least=1e-6),
    "change_now": Log(least=1e-6),
    "change_lately": Log(least=1e-6),
    "smoothness_now": Log(most=exp(5)),
    "roughness_rise": Log(most=exp(8)),
    "change_rise": Log(most=exp(6)),
    "flutter_rise": Log(most=exp(5)),
    "flutter_peak": Log(most=exp(5)),
    "flutter_over_jitter": Log(0.5, exp(3)),
    "stir_now": Log(most=exp(6)),
    "stir_peak": Log(most=exp(6)),
    "kept_now": Plain(),
    "kept_lately": Plain(),
    "kept_overall": Plain(),
    "contrast_memory": Plain(),
    "rival_memory": Plain(),
    "double_over_line": Log(most=exp(4)),
    "roughness_over_noise_now": Log(0.3, exp(6)),
    "roughness_over_noise": Log(0.3, exp(6)),
}
_OF_DEPTH = Log(0.03, exp(2))  # a size, over a usual breath's depth
CHEST_FEATURES: Features = {
    "dominance": Log(most=exp(5)),
    "strength": Log(most=exp(7)),
    "drift_share": Log(most=exp(3)),
    "other_rise": Log(most=exp(5)),
    "other_now": Log(most=exp(4)),
    "other_lately": Log(most=exp(4)),
    "other_usual": Log(most=exp(4)),
    "depth_over_noise": Log(most=exp(5)),
    "swing_low": _OF_DEPTH,
    "swing_median": _OF_DEPTH,
    "swing_now": _OF_DEPTH,
    "swing_lately": _OF_DEPTH,
    "rest": _OF_DEPTH,
    "rest_over_noise": Log(most=exp(4)),
    "shift": _OF_DEPTH,
    "still": Plain(most=15),
    "quiet": Log(most=1 + 40),
    "settled": Log(),
    "breaths": Log(),
    "length_spread": Log(least=0.03),
    "depth_spread": Log(least=0.03),
    "counted_depth": _OF_DEPTH,
    "covered": Plain(),
    "counted_rate": Log(),
    "count_from_line": Log(0.02, 1),
    "likeness_to_line": Plain(),
    "heard": Plain(),
}
# Signs of what mimics breathing: a device that is on and off in turn, or a response that flips.
MIMIC_FEATURES: Features = {
    "noise_swing": Log(0.01, 1),
    "noise_swing_share": Plain(most=1),
    "edges": Log(1, 30),
}
# The review's model takes these beside its waves: for each wave, and for each second.
WAVE_FEATURES: Features = {"level_share": Plain(), "with_noise": Plain(), "regularity": Plain()}
_OVER_CALM = Log(exp(-3), exp(8))
SECOND_FEATURES: Features = {
    "heard": Plain(),
    "roughness": _OVER_CALM,
    "movement": _OVER_CALM,
    "tone_noise": _OVER_CALM,
}

# The kernels are built around these, so they cannot change alone.

STREAM_RATE_HZ = 10
SLOPE_RATE_HZ = WAVE_RATE_HZ = STREAM_RATE_HZ // 2
BLOCK_SAMPLES = 4  # A chest is learnt from means of this many, and drift from means of the blocks.
TINY = 1e-30
LEAST_ENERGY = 1e-16
# Second differences, scaled so that white noise keeps its variance.
BEND = (0.40824829, -0.81649658, 0.40824829)

# Packets: buffer and describer

REMEMBERED_PACKETS = 4  # A stuck chip repeats one or two patterns.
MOST_ANTENNAS = 4  # the strongest
MOST_SHAPES = 8  # A room's echoes are short, so a few cosines across the tones describe it.
TONE_LAGS_PER_BAND = 4  # With one antenna, a tone's phase is taken against one a lag below.
LEAST_TONES_FOR_TURNS = 4  # With fewer, noise would pass for a quarter turn.
LEAST_TONES_FOR_NOISE = 16  # With fewer, the room's own shape would pass for noise.
MOST_FAINTNESS = Double(100)  # how far an offset's effect may grow in a faint packet
OUTLIER_JUMPS = 1.5  # A packet this many usual jumps from both neighbours loses trust.
CLEAN_QUANTILE = Double(0.15)  # Interference can spoil most packets, so a quiet one is the norm.
NOISY_PACKET = 2.0  # A packet this many times as rough across tones loses trust.
CLEANING_ROUNDS = 2  # The second leaves the noisy packets out of the usual shape.
LEAST_TRUST = 0.08  # A bin or a packet with less weight says nothing.
FLUTTER_RATE_HZ = 20  # Packets are compared at this pace, to show a walker's Doppler shift.

# The receiver. Levels are natural logarithms of amplitude: 0.01 is about 0.09 dB.

SAME_GAIN = 0.012  # Packets whose levels differ by more say little of the ripple.
RIPPLE_MEMORY = 0.93  # a second
RIPPLE_FIRST_ROUNDS = 7  # The fit's weights rest on the ripple, so at first they must settle.
RIPPLE_RIDGE = 0.01  # Without it, a steady phase would be used to explain the breathing.
MOST_GAIN_STEPS = 10
GAIN_STEP_TOLERANCE = Double(0.035)  # A level further from every step starts a new one.
GAIN_STEP_MEMORY = Double(0.9)  # a second
LEVEL_FOLLOW_SHARE = Double(0.3)  # a packet
SHARP_MISS = Double(0.0065)  # Levels that usually miss their steps by more are not used.
MOST_MISS = Double(2 * SHARP_MISS)  # One bad second must not silence the level for long.
MISS_FOLLOW_SHARE = Double(0.15)  # a second

# Streams, and their noise

MEMORY_S = 180  # for how long a chest is remembered
QUALITY_S = 60  # The line is judged with the jitter, flutter and tone noise of this much.
BIN_TOLERANCE_S = Double(1e-7)  # A packet that rounding puts just before a bin belongs in it.
LONGEST_HEARD_GAP_S = 1  # A longer gap could hide a breath.
PACKET_RATE_FOLLOW_SHARE = Double(0.2)  # a second
# What has been learnt from a minute or more changes little in a few seconds.
EARLY_S, EARLY_RELEARN_S, RELEARN_S = 60, 4, 8
NOISE_SPAN_S = 60  # Noise is learnt from this much.
STRAIGHT_ROUGHNESS = 1e-12  # Rounding leaves less than this, and any radio's noise far more.
CALM_QUANTILE = Double(0.25)  # It stands for the quiet room even after long walking.
BURST_SAMPLES, BURST_ROUGHNESS = 5, 3.0  # So many samples, so many times as rough, are a burst.
# Few samples make a covariance, so each variance gains a share of itself and of their mean.
LEAST_SHRINKAGE, SHARED_SHRINKAGE = 0.005, 1e-3

# The line: its spectrum

SPAN_WINDOWS = (0.6, 1.0, 2.0)  # The short span follows change, and the long one finds weak lines.
GRID_STEP_BPM = 0.5
# The grid reaches past the band on both sides, to see its background.
GRID_LOWEST_BPM, GRID_LEAST_TOP_BPM, GRID_MARGIN_BPM = 2.0, 62.0, 20.0
CORNER_BPM = 8.0  # Slopes are divided by the rate down to here. The tilt below offsets drift.
BACKGROUND_WIDTH_BPM, BACKGROUND_WIDTH_SHARE = 4.0, 0.2  # It widens with the rate.
GUARD_BPM = 2.0  # A line and its harmonic must not count as its background.
# Few rates make up a background, so it is never taken to lie far under the noise.
BACKGROUND_LOADING, BACKGROUND_FLOOR = 0.1, 0.5
# Weights at 0, 1/2, 1, 3/2, ... times a rate. The half-way lobes count against it, which is what
# tells a fundamental from its own second harmonic, and from drift.
COMB_LOBES = (0.0, 0.5, 1.0, 0.5, 0.7, 0.25, 0.35, 0.0)
TAPER_SHARE = 0.15  # of a span, at each end
MOST_COMPONENTS = 5
LINE_LEVEL_SAY = 1.0  # times the strongest shape's power. A wandering gain must not drown them.
STEP_SLOPES, STEP_DISTANCE = 7, 1.5  # So many slopes, so many times their usual energy, are a step.
STEP_ROUNDS = 2  # The second leaves the steps out of what is usual.

# The line: its tracker

WANDER_BPM, JUMP_CHANCE = 0.2, 5e-4  # Each second the rate wanders a little, or jumps anywhere.
CONTRAST_UNIT = 3.0  # Evidence grows as the logarithm above this, which is about that of noise.
# Windows overlap from second to second, so each counts for little.
BRIEF_SAY, LASTING_SAY, PERIODICITY_SAY = 0.6, 0.35, 3.0
# Or a line that has ended would outweigh a new rate for as long as it stayed in the long span.
MOST_LASTING_OVER_BRIEF, MOST_LASTING = 3.0, 30.0
PEAK_RATES = 3  # The belief in this many of the grid's rates on each side counts as the peak's.
STEADY_BPM = 1.5  # A rate that moves less in a second is the same line.
LINE_MEMORY_S = 120
WAVEFORM_SLOPE_SAY = 4.0  # The waveform keeps a slope whole unless its weight is under 1 / this.
# The waveform is smoothed over a part of a breath, and its drift is the mean of a few.
SMOOTHINGS_PER_BREATH, DRIFT_BREATHS = 6.0, 2.0

# The line: its features

LEAST_DOUBT = 1e-3  # `certainty` is minus the logarithm of the doubt.
FULL_HISTORY_S = 60
FLOOR_RATES = 24  # The top of the grid shows the noise floor.
SLOWER_GAP_RATES = 5  # What is slower than the line ends this far below it.
RELATED_BPM = 2.5  # A rival lies further than this from the line and from its second harmonic.
ENVELOPE_STEP_S, ENVELOPE_BLOCKS = 4, 10
IN_STEP_BLOCKS = 3  # The last ones are compared with those before.
ENVELOPE_QUANTILE = Double(0.75)  # a usual block, even if some are of a pause
CHANGE_TAPS = (-sqrt(0.5), 0.0, 0.0, sqrt(0.5))  # A walker shows over 0.3 s.
MOTION_NOW_S, MOTION_LATELY_S, KEPT_LATELY_S = 2, 8, 12
FLUTTER_PEAK_S, STIR_PEAK_S = 20, 16  # for how long a movement is remembered
ROUGHNESS_SPAN_S = 20  # over which it is compared with the tones' noise
MIMIC_SPAN_S = 30
NOISE_BURST = 3.0  # Tone noise is capped at this many times the usual, lest a burst hide its swing.
LEAST_NOISE_SWING = 1e-4  # Noise that is steadier has no swing to speak of.
EDGE_TAPS = (-1.0, -1.0, 1.0, 1.0)  # A response flips at once, and a breath takes seconds.

# The chest

# These are short, so that a jump in the channel does not ring.
BAND_TAPS = (-1 / 7,) * 7 + (0.5, 0.5)
DRIFT_TAPS = (-1 / 6,) * 6 + (1 / 6,) * 6
BAND_NOISE = sum(tap**2 for tap in BAND_TAPS) / BLOCK_SAMPLES  # what whitened noise leaves there
DRIFT_IN_BAND = 0.17  # A random walk has this much power in the band for each unit in the drift.
LEAST_DRIFT_BLOCKS = 8  # beyond its taps, before the drift is learnt
DRIFT_BURST = 4.0  # Drift of this many times the usual energy is a jump.
STRETCH_BLOCKS = 5  # Each block is weighed by the energy of this many.
# A stretch with more than so many times a strong one's energy is a movement.
STRETCH_QUANTILE, STRETCH_LIMIT = Double(0.8), 1.3
LEAST_FRESH_BLOCKS = 8  # since a movement, before they are weighed by themselves
OLD_SAY, OLD_BLOCKS = 0.3, 30.0  # Before a movement, the chest may have shown otherwise.
QUIET_SAY = 0.2  # A pause shows nothing of the chest, but it may have come to show elsewhere.
LEAST_BLOCKS_BEFORE_QUIET = 20  # With fewer, the pause counts toward what is usual.
LONGEST_QUIET_S = 125  # Then the quiet becomes what is usual.
CHEST_LEVEL_SAY = 30.0  # times the power of the part of the shapes that moves with the level
LEVEL_SPAN_S = 20  # The level is left out if it stood still in this time.
# What the mixture avoids. Only what is nearly as strong as the chest is worth bending it for.
UNWANTED_DRIFT, UNWANTED_NOISE, UNWANTED_CHEST_SHARE = 0.3, 0.2, 0.02
LEAST_USUAL_S = 15  # Usual energies are taken over at least this long.
OTHER_NOW_BLOCKS, OTHER_LATELY_BLOCKS = 3, 25
SPLIT_BLOCKS = 3  # The energies along and across the signature are means of this many.
LEAST_OTHER_SHARE = 0.01  # of the band's noise
# A moving body does several times the usual across the signature, and about as much as a breath
# does in the shapes. Or it does more along the signature than a sigh.
MOVED_OVER_USUAL, MOVED_OVER_BREATH, SIGH_OVER_BREATH = 5.0, 0.75, 12.0
LEAST_IN_SHAPES = 0.1  # of a chest that shows in the level alone

# Breaths, in samples at WAVE_RATE_HZ

# Fourth differences leave out even fast breathing, and white noise keeps its variance.
RIPPLE_TAPS = tuple(tap / sqrt(70) for tap in (1, -4, 6, -4, 1))
MEDIAN_OF_SQUARED_NOISE = 0.455
LIGHT_SMOOTHING = 3
# Then slow, brisk and fast breathing are smoothed further, which leaves this much of white noise.
BRISK_BPM, FAST_BPM = 20.0, 45.0
SMOOTHINGS, SMOOTHED_NOISE = (5, 3, 1), (0.4055, 0.4843, 0.5774)
LEAST_WAVE = 8 * WAVE_RATE_HZ  # since a movement, before breaths are judged
SWING_SPAN = 21  # A swing is the waveform's range in about one breath.
DEPTH_QUANTILE, LOW_SWING_QUANTILE = Double(0.85), Double(0.15)  # A usual breath is a high swing.
# As shares of that depth: the swings of a still chest and of a quiet one, and the least breath.
STILL_SHARE, MOST_STILL_SHARE, QUIET_SHARE, BREATH_SHARE = 0.27, 0.6, 0.45, 0.18
STILL_OVER_NOISE, QUIET_OVER_STILL, BREATH_OVER_NOISE = 4.2, 1.25, 2.0  # Noise widens them.
COUNT_SPAN_S, COUNT_DRIFT_S = 90, 8  # Breaths are sought in this much, less its running mean.
COUNT_WINDOW_S, LEAST_LENGTHS = 32, 3  # The rate is of this much, or more if the breaths are few.
COUNT_INTO_STILL_S = 1  # The last breath ends just after the chest seems still.
LONGEST_BREATH_S = 13
UNCOUNTED_OVER_LINE = 3.0  # Without breaths, the counted rate is put far from the line's.
SWING_LATELY_S, REST_S, WAVE_LATELY_S = 6, 9, 30
DEPTH_OVER_SPREAD = 3.0  # about that of a sine
SHOWN_S, SHOWN_DRIFT_S = 60, 20  # the waveform that is given, less its running mean

# Two sleepers, in samples at WAVE_RATE_HZ

SEPARATION_RELEARN_S = 4
LEAST_SEPARATION_S = 30  # It is learnt from the time since a movement, but at least this.
SEPARATION_SMOOTHING, SEPARATION_DRIFT = 3, 51  # Breathing lies between these running means.
# So many samples, with so many times a strong stretch's energy, are a movement.
MOVEMENT_SAMPLES, MOVEMENT_QUANTILE, MOVEMENT_LIMIT = 11, Double(0.9), 2.0
SEPARATION_LEVEL_SAY = 3.0  # times the strongest shape's power
# The second component is someone else's if it stands this far over the noise, and if the first
# one explains less than this share of it.
LEAST_PARTNER_POWER, SAME_CHEST_SHARE = 2.3, 0.7
FIRST_LAG, LAG_STOP, LAG_STEP, LAG_SAY = 2, 100, 3, 0.7  # Covariances at lags tell paces apart.
PACE_SAMPLES, PACE_LOOKS, PACE_SAY = 128, 150.0, 3.0  # A turn does not change a sleeper's pace.

# The review: its waves, in samples at WAVE_RATE_HZ

REVIEW_WAVES = 3  # A chest needs two across a turn, and a fault may take the first.
SLOW_SMOOTHINGS, DRIFT_SMOOTHING = (25, 13), 151  # Drift lies between these running means.
# Moments with over so many times the usual energy have little say in the choice of waves.
WAVE_QUANTILE, WAVE_LIMIT = Double(0.6), 1.5
WAVE_DRIFT_SAY, WAVE_NOISE_SAY = 1.0, 0.2  # What the waves avoid, beside what is fast.

# Steady breathing is like itself a few breaths later, and noise is not.
FIRST_ECHO, ECHO_STOP, ECHO_STEP = 40, 90, 2

# The review: its model

MOST_BAND_ENERGY = 1e8
USUAL_BAND_SAY = 0.3  # It brings a band's mean to the size of its changes.
# How far to each side a layer looks: the second one of each wave, and each that follows.
WAVE_STEP_S, REVIEW_STEPS_S = 2, (1, 2, 4, 8, 16, 32, 3, 1)

# The trace, in samples at STREAM_RATE_HZ

HELD_SAMPLES = 6  # Filters bend the end of a window, so its last samples wait for the next one.
BLENDED_SAMPLES = 10  # A window's offset fades over these.
COMPARED_SAMPLES = 200  # These tell its sign.


def entries() -> dict[str, object]:
    """The whole table, by name."""
    return {name: value for name, value in globals().items() if name.isupper() and name[0] != "_"}


def checksum() -> int:
    """Of the entries, less the last digits, which may differ where a wheel was built."""
    return crc32(re.sub(r"(\.\d{9})\d+", r"\1", repr(entries())).encode())
