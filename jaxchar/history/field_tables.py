"""What the field reports, whatever the method: CHAR, depths, and each interval between fires."""

from collections.abc import Mapping

import numpy as np
import pandas as pd

from jaxchar.history import regime
from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.curves import summarise
from jaxchar.history.fires import sample_exposure
from jaxchar.history.return_intervals import Intervals, between_listed_fires
from jaxchar.methods.peaks import signal_index
from jaxchar.records import Record

_WEIBULL_STREAM, _WEIBULL_DRAWS = 4, 1000
_ZONE_FIT_COLUMNS = [
    *("zone", "n_intervals", "mean_interval"),
    *(f"{name}{end}" for name in ("shape", "scale", "median") for end in ("", "_lower", "_upper")),
]


def with_field_tables(
    tables: Mapping[str, pd.DataFrame], record: Record, seed: int
) -> dict[str, pd.DataFrame]:
    intervals, fires, zones = (tables[name] for name in ("intervals", "fires", "zones"))
    exposure = sample_exposure(record)[0]
    char = record.count / exposure
    returns = between_listed_fires(fires, intervals, zones)
    ages = np.maximum.accumulate(np.column_stack([record.age_top, record.age_bot]).ravel())
    depths = np.column_stack([record.depth_top, record.depth_bot]).ravel()
    sni = intervals["sni"].to_numpy() if "sni" in intervals else signal_index.through_time(record)
    dates = fires["age"].to_numpy(float)
    at_fires = sni[np.minimum(np.searchsorted(record.age_bot, dates), len(record) - 1)]
    return dict(tables) | {
        "intervals": intervals.assign(
            char=char,
            depth_top=record.depth_top,
            depth_bot=record.depth_bot,
            # A preset may measure its intensities in another unit.
            char_background=intervals["background"] * intervals["exposure"] / exposure,
            sni=sni,
        ),
        "fires": fires.assign(
            depth=np.interp(dates, ages, depths),
            sni=at_fires,
            low_signal=at_fires < LEAST_SIGNAL_TO_NOISE,
        ),
        "return_intervals": returns,
        "zone_fits": _zone_fits(np.random.default_rng([seed, _WEIBULL_STREAM]), returns, zones),
    }


def _zone_fits(
    rng: np.random.Generator, returns: pd.DataFrame, zones: pd.DataFrame
) -> pd.DataFrame:
    """A Weibull for each zone's intervals between listed fires, if it has three."""
    rows = []
    for zone in zones["zone"]:
        years = returns["years"].to_numpy()[returns["zone"].to_numpy() == zone]
        intervals = Intervals(1, np.zeros(len(years), int), years, years)
        shape, scale = regime.draw_weibull(rng, intervals, _WEIBULL_DRAWS)
        fit = np.full(9, np.nan)
        if len(shape):
            median = scale * np.log(2) ** (1 / shape)
            fit = np.ravel([summarise(draws) for draws in (shape, scale, median)])
        rows.append((zone, len(years), years.mean() if len(years) else np.nan, *fit))
    return pd.DataFrame(rows, columns=_ZONE_FIT_COLUMNS)
