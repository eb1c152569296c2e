"""The network's kernel, for those who write their own loop."""

from jaxchar.sampling.kernels.network.kernel import (
    NetworkProposals,
    learn_proposals,
    scattered_start,
    step,
)

__all__ = ["NetworkProposals", "learn_proposals", "scattered_start", "step"]
