"""A network's common time support, and the change of support from its cells to samples."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from jaxchar.model.arrays import AnyArray, contract, over_lanes, sum_rows
from jaxchar.model.components import to_intensity
from jaxchar.model.splines import SplineBasis


def overlaps(
    top: Float[np.ndarray, " sample"],
    bottom: Float[np.ndarray, " sample"],
    edges: Float[np.ndarray, " edge"],
) -> tuple[Int[np.ndarray, " entry"], Int[np.ndarray, " entry"], Float[np.ndarray, " entry"]]:
    """The non-zero entries of the paper's A: the sample, the cell and the years they share."""
    first = np.clip(np.searchsorted(edges, top, "right") - 1, 0, len(edges) - 2)
    last = np.clip(np.searchsorted(edges, bottom, "left") - 1, first, len(edges) - 2)
    runs = last - first + 1
    sample = np.repeat(np.arange(len(top)), runs)
    cell = np.arange(runs.sum()) - (np.cumsum(runs) - runs - first)[sample]
    return (
        sample,
        cell,
        np.minimum(bottom[sample], edges[cell + 1]) - np.maximum(top[sample], edges[cell]),
    )


def support_matrix(
    top: Float[np.ndarray, " sample"],
    bottom: Float[np.ndarray, " sample"],
    edges: Float[np.ndarray, " edge"],
) -> Float[np.ndarray, "sample cell"]:
    """A, by its definition: the years that each sample shares with each cell."""
    shared = np.minimum(bottom[:, None], edges[1:]) - np.maximum(top[:, None], edges[:-1])
    return np.maximum(shared, 0)


class BandedSupport(eqx.Module):
    """Only the non-zero entries of A, over all lakes, each as a share of its sample's length."""

    basis: SplineBasis
    sample: Int[AnyArray, " entry"]
    share: Float[AnyArray, " entry"]
    samples: int = eqx.field(static=True)

    def mean_intensity(
        self, coefficients: Float[Array, "lake knot *lanes"]
    ) -> Float[Array, "sample *lanes"]:
        """Each sample's background intensity, averaged over its time."""
        intensity = to_intensity(
            self.basis.evaluate(coefficients.reshape(-1, *coefficients.shape[2:]))
        )
        return sum_rows(over_lanes(self.share, intensity) * intensity, self.sample, self.samples)

    def mean_design(self) -> sparse.csr_array:
        """The spline's mean over each sample, from all lakes' coefficients; outside JAX."""
        entries = np.arange(len(self.sample))
        return sparse.csr_array((self.share, (self.sample, entries))) @ self.basis.design_matrix()


class DenseSupport(eqx.Module):
    """Each lake's block of A as a matrix, which suits accelerators."""

    design: Float[AnyArray, "cell knot"]
    share: Float[AnyArray, "lake row cell"]
    row: Int[AnyArray, " sample"]

    def mean_intensity(
        self, coefficients: Float[Array, "lake knot *lanes"]
    ) -> Float[Array, "sample *lanes"]:
        """Each sample's background intensity, averaged over its time."""
        cells = to_intensity(contract("ck,jk...->jc...", self.design, coefficients))
        rows = contract("jrc,jc...->jr...", self.share, cells)
        return rows.reshape(-1, *rows.shape[2:])[self.row]

    def mean_design(self) -> sparse.csr_array:
        """The spline's mean over each sample, from all lakes' coefficients; outside JAX."""
        blocks = [sparse.csr_array(share @ self.design) for share in np.asarray(self.share)]
        return sparse.block_diag(blocks, format="csr")[np.asarray(self.row)]
