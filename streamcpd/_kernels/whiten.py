"""Put a feature on the common scale: less what its past predicts, over its spread, clipped."""

import math

import numpy as np

from streamcpd._kernels.dependence import HORIZON, inflation, learn
from streamcpd._kernels.jit import inlined, kernel, merged
from streamcpd._kernels.order import close_gaps
from streamcpd._kernels.robust import CLIP, clipped, deviation, level_and_spread
from streamcpd._kernels.window import Record

# Between the steps of a staircase the residuals are tiny, and must not be magnified: their spread
# is at least this share of the values' own.
_LEAST_RESIDUAL = 0.3
# No filter fits a wandering feature exactly, so it must not outvote calmer ones. Its weight falls
# with this power of its variance inflation.
_WANDER_DISCOUNT = 0.4


@inlined
def _restart_filter(feature: Record) -> None:
    feature.forecast = feature.forecast_if_spike = 0.0
    feature.uncertainty = feature.share


@kernel
def _residual(feature: Record, value: float) -> float:
    """One step of a Kalman filter for the feature's model: the error of its forecast, in sds.

    After an outlier it also keeps the forecast that ignores it, and goes back to that if the next
    value does: so a spike leaves one large residual, not a run of them.
    """
    phi, share, uncertainty = feature.phi, feature.share, feature.uncertainty
    forecast, renewal = feature.forecast, share * (1 - phi * phi)
    if math.isnan(value):
        feature.forecast = feature.forecast_if_spike = phi * forecast
        feature.uncertainty = phi * phi * uncertainty + renewal
        return value
    if abs(value - feature.forecast_if_spike) < abs(value - forecast):
        forecast = feature.forecast_if_spike
    variance = uncertainty + 1 - share
    sd, gain = math.sqrt(variance), uncertainty / variance
    error = value - forecast
    feature.forecast = phi * (forecast + gain * error)
    is_outlier = abs(error) > CLIP * feature.spread * sd
    feature.forecast_if_spike = phi * forecast if is_outlier else feature.forecast
    feature.uncertainty = phi * phi * uncertainty * (1 - gain) + renewal
    return error / sd


@kernel
def _in_spreads(value: float, spread: float) -> float:
    """Any departure from a constant is as far as can be."""
    return 0.0 if value == 0 else clipped(value / spread, CLIP)


@merged
def whiten(feature: Record, value: float, unit: float) -> float:
    """Return the coordinate of the feature's next value. NaN stays NaN."""
    value = deviation(value, feature.centre) / unit
    if feature.phi:
        value = (_residual(feature, value) - feature.offset) * feature.weight
    return _in_spreads(value, feature.spread)


@kernel
def _scale_of(values: np.ndarray) -> tuple[float, float]:
    """The floor puts a sparse feature's typical non-zero value at 2, inside the clip."""
    level, sd, typical = level_and_spread(values, CLIP)
    return 0.0 if math.isnan(level) else level, max(sd, typical / 2)


@inlined
def _fit_filter(feature: Record, values: np.ndarray) -> None:
    """Measure the level and the spread of the filter's residuals."""
    residuals = np.empty(len(values))
    _restart_filter(feature)
    for i in range(len(values)):
        residuals[i] = _residual(feature, values[i])
    feature.offset, spread = _scale_of(residuals)
    feature.spread = max(spread, _LEAST_RESIDUAL * feature.spread)
    _restart_filter(feature)


@inlined
def fit_feature(
    feature: Record,
    raw: np.ndarray,
    units: np.ndarray,
    out: np.ndarray,
    known: int,
    settled: int,
    calmest: float,
) -> None:
    """Fit the feature and write its coordinates, learning from ``raw[known:settled]``."""
    n = len(raw)
    centre, spread = _scale_of(raw)
    values = np.empty(n)
    for i in range(n):
        values[i] = deviation(raw[i], centre)
    if len(units):
        for i in range(n):
            values[i] /= units[i]
        spread = _scale_of(values)[1]
    feature.centre, feature.spread = centre, spread
    for i in range(n):
        out[i] = _in_spreads(values[i], spread)
    if settled > known and spread > 0:
        # Gaps are closed up: filling them would look like dependence, or hide it.
        series = np.empty(settled)
        old = close_gaps(out[:known], series)
        learn(feature, series[: old + close_gaps(out[known:settled], series[old:])], old)
    if feature.phi:
        _fit_filter(feature, values)
        wander = inflation(feature.phi, feature.share, np.int64(HORIZON))
        feature.weight = min(calmest / wander, 1.0) ** _WANDER_DISCOUNT
        for i in range(n):
            residual = _residual(feature, values[i])
            out[i] = _in_spreads((residual - feature.offset) * feature.weight, feature.spread)
