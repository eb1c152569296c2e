"""The paper's method: a spline for the log background, and another for the log foreground.

record → `design` → `penalties` → `lake`, which samples, and makes its `history`
The default finds episodes by `humps`, and the preset by the paper's rule in `fires`.
`network` fits lakes jointly, under the choices in `network_design`.
"""

from __future__ import annotations

import functools
from collections.abc import Iterable, Sequence
from typing import TYPE_CHECKING

from jaxchar.methods.base import Network
from jaxchar.methods.spline.options import SplineOptions

if TYPE_CHECKING:
    from jaxchar.history.findings import Fitted, NetworkFit
    from jaxchar.records import Record
    from jaxchar.records.known_fires import KnownFires
    from jaxchar.sampling.session import Ahead, Session


class SplineMethod(SplineOptions):
    def fit(self, record: Record, session: Session, known: KnownFires | None) -> Fitted:
        from jaxchar.methods.spline.lake import fit_spline

        return fit_spline(record, session)

    def together(self, records: Sequence[Record], session: Session) -> Iterable[Ahead]:
        from jaxchar.methods.spline.lake import first_task

        tasks = [functools.partial(first_task, record, session) for record in records]
        return session.sample_together(tasks)

    def fit_network(self, network: Network, session: Session) -> NetworkFit:
        from jaxchar.methods.spline.network import NetworkAnalysis

        analysis = NetworkAnalysis(network.sites, session, network.covariance, network.fits)
        return analysis.findings(analysis.sample())
