"""The events model's kernel, for those who write their own loop."""

from jaxchar.superseded.events.kernel import (
    EventsProposals,
    learn_proposals,
    scattered_start,
    step,
)

__all__ = ["EventsProposals", "learn_proposals", "scattered_start", "step"]
