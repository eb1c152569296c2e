"""Parallel tempering: the ladder of powers, each replica's target, and exchange between them."""

from jaxchar.sampling.tempering.ladder import Ladder, make_ladder

__all__ = ["Ladder", "make_ladder"]
