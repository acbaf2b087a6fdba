"""The constants that were fitted to data, not derived. benchmarks/refit.py fits them again.

A triple has a value for each of the three spans of a move: 5, 12 and 24 points by default.
"""

import numpy as np

# Fitted to simulated independent streams, so that false alarms come at the promised rate.

CALIBRATION = 0.45  # The measured rate of the window's alarms, over the formula's.
TILT = 0.16  # With one dominant direction, the rate falls faster than the formula's by this power.
ONE_TAIL = 1.4  # The limit law has two tails, but skewed data stray into only one.
ECHO_PENALTY = 2.5  # Points that raised a false alarm would raise another on their way out.

# Fitted to real metrics, to find as many planted and labelled changes as few events allow.

SIZE_NEEDED = (4.0, 3.4, 1.55)  # An alarming move at the default budget, in usual moves.
RARE_EPOCHS = (0.3, 0.25, 0.1)  # The share of epochs with a move larger than the usual one.
HEAVY_MARGIN = (6.0, 3.0, 1.0)  # The most by which a heavy tail widens the usual move.
YOUTH = 3.0  # The usual move is also widened by about this many over the number of epochs.
NOISE_FLOOR = (1.1, 0.7, 0.5)  # The least usual move, in the latest steps from point to point.
WITHOUT_HABIT = (6.0, 10.0, 12.0)  # Until there is a habit, a usual move is so many such steps.
WHILE_YOUNG = (3.0, 4.0, 3.5)  # While it has few epochs, at least so many from one run to the next.
FLAT_MARGIN = 2.0  # Between flat stretches, the usual move is at most this many of their ranges.
STRONG_SEASON = 0.25  # A season that leaves more than this share of the moves is trusted less.
SEASON_ALONE = 2.0  # A move that only the season shows must be this many times a routine one...
GLARING_EFFECT = 6.0  # ...or have this effect, which no error of a profile gives.

LEVEL_VETO = (13.0, 13.0, 10.0)  # If a stream wanders, a level must move by this many usual moves
SPREAD_VETO = 13.0  # ...and the logarithm of a spread by this many.
NEW_LEVEL_RELIEF = 3.0  # A move to a level that the stream has not had counts so many times over.
LIKE_BURST = 2.0  # Bursts are alike if their sizes are within this factor.
PLAIN_EFFECT = 4.0  # A change with a smaller effect is a slight one, and under half of it faint.
DWARFED = 2.0  # A slight change is routine beside several that were this many times larger.
WOBBLE_VETO = 6.0  # Where faint changes go back and forth, the veto is this many times wider.

_VALUES = {name.lower(): value for name, value in dict(vars()).items() if name.isupper()}
FITTED = np.dtype([(name, "f8", np.shape(value)) for name, value in _VALUES.items()])
# The same in one record, which the kernels read as they run: other values need no compiling.
RECORD = np.array([tuple(_VALUES.values())], FITTED)
