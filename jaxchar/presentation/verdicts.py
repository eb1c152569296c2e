"""Whether a fit can be trusted, and whether its lakes can be ranked."""

from collections import Counter
from collections.abc import Mapping
from typing import Any

import numpy as np

from jaxchar.history.checks import LEAST_SIGNAL_TO_NOISE
from jaxchar.history.findings import Findings
from jaxchar.options import IDLE_OPTION
from jaxchar.presentation.drawing import rows, title
from jaxchar.presentation.sections import Verdict, counted, in_a_row

_MUCH_OF_THE_LIST = 0.25


def warnings_of(result: Findings, record: str) -> list[str]:
    return [note for note in result.run["records"][record]["notes"] if note.startswith("Warning")]


def of_record(result: Findings, row: Mapping[Any, Any]) -> Verdict:
    fires = rows(result, "fires", row["record"])
    weak = int(fires["low_signal"].sum()) if "low_signal" in fires else 0
    if not row["converged"]:
        return Verdict("bad", "Do not rely on this result: the fit has not converged.")
    if row["signal_to_noise"] < LEAST_SIGNAL_TO_NOISE:
        return Verdict(
            "bad",
            "Do not rely on single fires: peaks do not stand out from the noise. The CHAR can be "
            "used.",
        )
    if warnings := [w for w in warnings_of(result, row["record"]) if not w.startswith(IDLE_OPTION)]:
        return Verdict(
            "caution", f"Use this result with care: it has {counted(len(warnings), 'warning')}."
        )
    if weak > _MUCH_OF_THE_LIST * len(fires):
        return Verdict(
            "caution",
            f"Use this result with care: {weak:,} of its {len(fires):,} fires lie where peaks do "
            "not stand out from the noise.",
        )
    return Verdict(
        "good",
        "This result can be used: peaks stand out from the noise, and no check gave a warning.",
    )


def of_fit(result: Findings) -> Verdict:
    summary = result.tables["summary"]
    each = [of_record(result, row) for row in summary.to_dict("records")]
    missing = len(result.run["failures"]) + len(result.run.get("not_begun", ()))
    if len(each) == 1 and not missing:
        return each[0]
    if "network" in result.run and not summary["converged"].all():
        return Verdict("bad", "Do not rely on this result: the network's fit has not converged.")
    levels = Counter(verdict.level for verdict in each)
    if levels["good"] == len(each) and not missing:
        return Verdict(
            "good", f"These results can be used: all {len(each):,} records pass every check."
        )
    parts = {"can be used": levels["good"], "can be used with care": levels["caution"]}
    parts |= {"should not be relied on": levels["bad"], "could not be fitted": missing}
    said = in_a_row([f"{number:,} {words}" for words, number in parts.items() if number])
    return Verdict(
        "bad" if levels["bad"] == len(each) else "caution",
        f"Of {len(each) + missing:,} records, {said}.",
    )


def ranking(result: Findings) -> str:
    """By each one's own FRI, since pooling understates real differences."""
    known = result.tables["summary"].dropna(subset=["fri_lower", "fri_upper"])
    lower, upper = (known[f"fri_{end}"].to_numpy(float) for end in ("lower", "upper"))
    pairs = len(known) * (len(known) - 1) // 2
    if not pairs:
        return "The records cannot be ranked: fewer than two have a return interval."
    if not (apart := int(np.searchsorted(np.sort(upper), lower).sum())):
        return "The records cannot be ranked: the 95% intervals of all their own FRIs overlap."
    first, last = (
        title(result, known["record"].iloc[at]) for at in (upper.argmin(), lower.argmax())
    )
    how = "can be ranked" if apart == pairs else "can be ranked only in part"
    return (
        f"The records {how}: the 95% intervals of their own FRIs lie apart for {apart:,} of "
        f"{counted(pairs, 'pair')}. Most clearly, {first} burned more often than {last}."
    )
