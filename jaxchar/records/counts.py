"""Telling counts of pieces from areas, concentrations and rates."""

import numpy as np
import pandas as pd

from jaxchar import limits
from jaxchar.records.tables import Table, list_rows

WHY_COUNTS = (
    "The model needs counts of pieces: its Poisson likelihood takes each sample's uncertainty "
    "from the number counted."
)
_LEAST_WHOLE_SHARE = 1 / 3


def whole_counts(samples: pd.DataFrame, table: Table, named_as_counts: bool, force: bool) -> None:
    """Check the `count` column and round it in place, or refuse what cannot be counts.

    Fractions pass, with a note, only in a column that is named as counts and is in good part
    whole, as when subsamples were scaled up.
    """
    count, rows = samples["count"].to_numpy(), samples.index
    for bad, cause in (
        (count < 0, "is negative"),
        (count > limits.MAX_COUNT, f"is above the limit of {limits.MAX_COUNT:,}"),
    ):
        if bad.any():
            raise table.error(rows[bad][0], f"the count {count[bad][0]:g} {cause}.")
    fractional = np.abs(count - np.round(count)) > 1e-6
    if fractional.any():
        whole_share = 1 - fractional.sum() / np.count_nonzero(count)
        pieces = count * samples["volume"].to_numpy()
        per_volume = fractional.sum() >= 3 and (np.abs(pieces - np.round(pieces)) < 0.03).all()
        if not force and (per_volume or not named_as_counts or whole_share < _LEAST_WHOLE_SHARE):
            raise table.error(
                rows[fractional][0],
                f"{count[fractional][0]:g} is not a whole number, like {fractional.sum() - 1} "
                f"others: these look like areas or concentrations. {WHY_COUNTS} "
                "If they are counts, use --round-counts.",
            )
        table.notes.append(
            f"Warning: {fractional.sum()} counts are not whole numbers and were rounded "
            f"({list_rows(rows[fractional][:5])}{' ...' if fractional.sum() > 5 else ''}). "
            "If they are areas, concentrations or rates, the results are not valid."
        )
    samples["count"] = np.round(count)
