"""The threshold ensemble beside another method's list: the check that the field would ask for."""

import numpy as np

from jaxchar.history import verdict
from jaxchar.history.agreement import partners, same_fire_years
from jaxchar.history.fires import Fires
from jaxchar.history.return_intervals import between_ages
from jaxchar.history.summary import Summary
from jaxchar.methods.peaks.analyses import listed_ages
from jaxchar.notes import warning
from jaxchar.records import Record

METHODS_DIFFER = "methods-differ"
_MUCH_LONGER = 1.5


def add_ensemble_check(summary: Summary, record: Record, ensemble: Fires) -> None:
    ours, theirs = summary.tables["fires"]["age"].to_numpy(float), listed_ages(record, ensemble)
    shared = partners(np.abs(ours[:, None] - theirs), same_fire_years(record.duration)) >= 0
    fri, our_fri = between_ages(record, theirs).mean(), summary.row["mean_fri"]
    if verdict.judge(record, len(theirs), fri).why_no_fri:
        fri = np.nan
    summary.row |= {
        "ensemble_n_fires": len(theirs),
        "ensemble_shared": int(shared.sum()),
        "ensemble_fri": fri,
    }
    if abs(np.log(fri / our_fri)) > np.log(_MUCH_LONGER):
        text = (
            f"the threshold ensemble gives an FRI of {fri:,.0f} years, and this fit "
            f"{our_fri:,.0f}. It depends on which small peaks are counted, so report both."
        )
        summary.notes.append(warning(METHODS_DIFFER, text))
