"""Sparse matrices as stacks of small dense blocks, which XLA multiplies fastest."""

import equinox as eqx
import numpy as np
from jaxtyping import Array, Float, Int
from scipy import sparse

from jaxchar.model.arrays import AnyArray, contract, sum_rows, take_rows

ROWS = 16


class Blocks(eqx.Module):
    """Each run of `ROWS` rows, with only the columns that it uses. Zero rows fill the last."""

    columns: Int[AnyArray, "block width"]
    values: Float[AnyArray, "block row width"]
    transposed: Float[AnyArray, "block width row"]

    def times(self, vectors: Float[AnyArray, "column lane"]) -> Float[Array, "filled_row lane"]:
        product = contract("brw,bwl->brl", self.values, take_rows(vectors, self.columns))
        return product.reshape(-1, vectors.shape[-1])

    def transposed_times(
        self, vectors: Float[Array, "filled_row lane"], columns: int
    ) -> Float[Array, "column lane"]:
        lanes = vectors.shape[-1]
        product = contract("bwr,brl->bwl", self.transposed, vectors.reshape(-1, ROWS, lanes))
        return sum_rows(product.reshape(-1, lanes), self.columns.ravel(), columns)


def to_blocks(matrix: sparse.sparray) -> Blocks:
    entries = sparse.csr_array(matrix).tocoo()
    entries.eliminate_zeros()
    height, size = matrix.shape
    block, count = entries.row.astype(np.int64) // ROWS, -(-height // ROWS)
    used, index = np.unique(block * size + entries.col, return_inverse=True)
    place = np.arange(len(used)) - np.searchsorted(used, used // size * size)
    width = place.max() + 1
    columns, values = np.zeros((count, width), int), np.zeros((count, ROWS, width))
    columns[used // size, place] = used % size
    values[block, entries.row % ROWS, place[index]] = entries.data
    return Blocks(columns, values, values.transpose(0, 2, 1).copy())
