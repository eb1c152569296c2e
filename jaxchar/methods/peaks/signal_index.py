"""The signal-to-noise index through time, of Kelly et al. (2011), whatever the method.

Its threshold is the one that they used: a local mixture's 99th percentile, over a moving median.
"""

import numpy as np
from jaxtyping import Float

from jaxchar import limits
from jaxchar.history.checks import SignalIndex
from jaxchar.methods.peaks.steps import LEAST_STEPS, EvenSteps, Stepped, median_step, on_steps
from jaxchar.methods.peaks.threshold import threshold_analysis
from jaxchar.records import Record
from jaxchar.records.record import tamed

_USUAL_WINDOW_YEARS, _LEAST_STEPS_IN_WINDOW = 500.0, 30
_MOST_STEPS_PER_SAMPLE, _MOST_STEPS_IN_WINDOW = 4, 100


def window_years(record: Record) -> float:
    return max(_USUAL_WINDOW_YEARS, _LEAST_STEPS_IN_WINDOW * _step(record))


def _step(record: Record) -> float:
    span = float(record.age_bot[-1] - record.age_top[0])
    finest = min(_USUAL_WINDOW_YEARS, span) / _MOST_STEPS_IN_WINDOW
    uneven = float(record.duration.mean()) / _MOST_STEPS_PER_SAMPLE
    return max(median_step(record), finest, uneven, 2 * span / limits.MAX_STEPS)


def whole_steps(record: Record) -> Stepped:
    stepped = on_steps(record, _step(record))
    # The last sample has no sedimentation rate, and a mixture would take its zeros for the noise.
    whole = max(int((record.age_top[-1] - stepped.age[0]) / stepped.step), LEAST_STEPS)
    even = EvenSteps(*(values[:whole] for values in stepped.even))
    return stepped._replace(age=stepped.age[:whole], even=even)


def through_time(record: Record) -> Float[np.ndarray, " sample"]:
    stepped = whole_steps(record)
    analysis = threshold_analysis(stepped.even, stepped.step, window_years(record))
    return stepped.at(record.midpoint, analysis.sni)


def of_record(record: Record) -> SignalIndex:
    return SignalIndex(through_time(tamed(record)), window_years(record))
