"""The entry points, which join the analysis to its outputs."""

from jaxchar.api.comparisons import compare
from jaxchar.api.composites import composite
from jaxchar.api.fits import fit, fit_network, merge
from jaxchar.api.result import Result, load

__all__ = ["Result", "compare", "composite", "fit", "fit_network", "load", "merge"]
