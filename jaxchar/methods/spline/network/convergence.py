"""Each lake's own diagnostics, and where its chains disagree."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from jaxchar.history.convergence import diagnose_fires, span_of, stretches
from jaxchar.history.curves import Curves
from jaxchar.records import Record
from jaxchar.sampling import diagnostics
from jaxchar.sampling.diagnostics import Diagnostics

_MOST_STRETCHES, _MOST_NAMES = 3, 3


class Verdict(NamedTuple):
    """`where` is empty if the part meets the definition of convergence."""

    name: str
    diagnostics: Diagnostics
    where: str


def lake_verdict(
    record: Record, p_fire: Curves, mean_fri: np.ndarray, *scalars: np.ndarray
) -> Verdict:
    found = diagnose_fires(p_fire, mean_fri, *scalars)
    if found.meets():
        return Verdict(record.name, found, "")
    rhat, size = diagnostics.by_quantity(p_fire)
    is_poor = ~((rhat <= diagnostics.RHAT_LIMIT) & (size >= diagnostics.LEAST_ESS))
    if not is_poor.any():
        return Verdict(record.name, found, "in its fit as a whole")
    worst = sorted(stretches(is_poor), key=lambda samples: -rhat[samples].max())
    ages = [span_of(record, samples) for samples in worst[:_MOST_STRETCHES]]
    return Verdict(record.name, found, f"at {' and '.join(ages)} cal yr BP")


def region_verdict(scalars: dict[str, np.ndarray]) -> Verdict:
    """The regional quantities need an ESS too, of their ranks."""
    each = {
        name: diagnostics.diagnose(diagnostics.ranks(draws)[..., None], [draws])
        for name, draws in scalars.items()
    }
    poor = [name for name, found in each.items() if not found.meets()]
    where = f"in {' and '.join(poor)}" if poor else ""
    return Verdict("the region", diagnostics.worst(each.values()), where)


def trouble(verdicts: Sequence[Verdict], most: int = _MOST_NAMES) -> str:
    """The worst parts first; empty if all have converged."""
    poor = sorted((v for v in verdicts if v.where), key=lambda v: -v.diagnostics.rhat_max)
    others = f"; and {len(poor) - most} more" if len(poor) > most else ""
    return "; ".join(f"{v.name} {v.where}" for v in poor[:most]) + others
