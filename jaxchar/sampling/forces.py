"""Gradients for the leapfrog steps, written out because autodiff's are several times slower.

Any force that depends on the position alone keeps a Hamiltonian move exact. So these may leave
out the intercepts' wide prior, and a network may average its log background over each sample.
"""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float

from jaxchar.model.arrays import AnyArray
from jaxchar.model.components import Component, Counts, to_intensity
from jaxchar.model.splines import BAND
from jaxchar.sampling.allowance import visibility
from jaxchar.sampling.blocks import ROWS, Blocks, fill, to_blocks

_MOST_PADDING = 1.25


class SplineForces(eqx.Module):
    """A component's X and S."""

    design: Blocks
    roughness: Blocks

    def of_prior(
        self, component: Component, coefficients: Float[AnyArray, "knot lane"]
    ) -> Float[Array, "knot lane"]:
        bending = self.roughness.times(coefficients)[: len(coefficients)] * (1 / component.penalty)
        offset = coefficients - component.level[:, None]
        return -bending - component.level_precision[:, None] * offset


def spline_forces(component: Component) -> SplineForces:
    design = component.basis.design_matrix()
    samples, knots = design.shape
    return SplineForces(
        to_blocks(design, int(np.ceil(_MOST_PADDING * ROWS * knots / samples)) + BAND),
        to_blocks(component.basis.penalty_matrix(), ROWS + 2 * (BAND - 1)),
    )


def of_counts(
    counts: Counts,
    allowance: Float[AnyArray, " sample"],
    power: Float[AnyArray, " lane"],
    designs: tuple[Blocks, Blocks],
    coefficients: tuple[AnyArray, AnyArray],
) -> tuple[Array, Array]:
    """The tempered likelihood's gradients. Each pair is the background, then the foreground."""
    count, exposure = (fill(counts.columns[k])[:, None] * power[None] for k in range(2))
    background, peaks = (
        to_intensity(x.times(c)) for x, c in zip(designs, coefficients, strict=True)
    )
    share = peaks / (background + peaks + 1e-30)
    visible = visibility(background, peaks)
    claimed = share * count + fill(allowance)[:, None] * (1 - power[None]) * visible * (1 - visible)
    return (
        designs[0].transposed_times(count - claimed - exposure * background, len(coefficients[0])),
        designs[1].transposed_times(claimed - exposure * peaks, len(coefficients[1])),
    )
