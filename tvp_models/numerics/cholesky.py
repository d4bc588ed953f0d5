"""Cholesky factors of small matrices. A call to LAPACK would keep XLA from compiling a loop as one function."""

import jax.numpy as jnp
from jax import Array, lax
from jax.scipy.linalg import solve_triangular
from jaxtyping import Float

from tvp_models.numerics.wide import is_for_accelerator

_SMALL = 48


def factor_and_solve(matrix: Float[Array, "n n"], right: Float[Array, "n k"]) -> tuple[Array, Array]:
    """The diagonal of the lower Cholesky factor L, and L⁻¹ right."""
    size = len(matrix)
    if size > _SMALL:
        root = jnp.linalg.cholesky(matrix)
        return jnp.diag(root), solve_triangular(root, right, lower=True)
    solved = _eliminated(matrix, right, None)
    return jnp.diag(solved[:, :size]), solved[:, size:]


def semidefinite_root(
    matrix: Float[Array, "n n"], right: Float[Array, "n k"], negligible: Float[Array, "n"] | None = None
) -> tuple[Array, Array]:
    """The lower Cholesky factor L, and L⁻¹ right. Where a pivot is `negligible`, L's column and that row are zero."""
    solved = _eliminated(matrix, right, negligible)
    return jnp.tril(solved[:, : len(matrix)].T), solved[:, len(matrix) :]


def _eliminated(matrix: Array, right: Array, negligible: Array | None) -> Array:
    """L' beside L⁻¹ right."""
    size = len(matrix)

    def eliminate(rows: Array, number: Array) -> tuple[Array, Array]:
        row = rows[number] / jnp.sqrt(rows[number, number])
        if negligible is not None:
            row = jnp.where(rows[number, number] > negligible[number], row, 0)
        return rows - row[:size, None] * row[None, :], row

    return lax.scan(eliminate, jnp.hstack([matrix, right]), jnp.arange(size), unroll=is_for_accelerator())[1]
