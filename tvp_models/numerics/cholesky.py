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

    def eliminate(rows: Array, number: Array) -> tuple[Array, Array]:
        row = rows[number] / jnp.sqrt(rows[number, number])
        return rows - row[:size, None] * row[None, :], row

    solved = lax.scan(eliminate, jnp.hstack([matrix, right]), jnp.arange(size), unroll=is_for_accelerator())[1]
    return jnp.diag(solved[:, :size]), solved[:, size:]


def semidefinite_root(
    matrix: Float[Array, "n n"], right: Float[Array, "n k"], negligible: Float[Array, "n"] | None = None
) -> tuple[Array, Array]:
    """The lower Cholesky factor L, and L⁻¹ right. Where a pivot is `negligible`, L's column and that row are zero."""
    size = len(matrix)

    def eliminate(rows: Array, pivot: tuple[Array, Array]) -> tuple[Array, Array]:
        number, least = pivot
        row = jnp.where(rows[number, number] > least, rows[number] / jnp.sqrt(rows[number, number]), 0)
        return rows - row[:size, None] * row[None, :], row

    pivots = jnp.arange(size), jnp.zeros(size) if negligible is None else negligible
    solved = lax.scan(eliminate, jnp.hstack([matrix, right]), pivots)[1]
    return jnp.tril(solved[:, :size].T), solved[:, size:]
