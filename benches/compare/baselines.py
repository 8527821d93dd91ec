"""RAS and Knight-Ruiz on SciPy, for targets of 1. Each runs until it is done, or until NaN."""

from typing import Any

import numpy as np
import scipy.sparse as sp
from inputs import Array

# Knight and Ruiz's bounds on a step's factors, and on their forcing term.
SHRINK, STRETCH, LOOSEST = 0.1, 3.0, 0.1


def _scaled(matrix: Any, rows: Array, cols: Array) -> Any:
    values = (
        matrix.data * np.repeat(rows, np.diff(matrix.indptr)) * cols[matrix.indices]
    )
    return sp.csr_array((values, matrix.indices, matrix.indptr), matrix.shape)


def ras(matrix: Any, tolerance: float) -> Any:
    """Fits rows and columns in turn, and looks at the miss once in ten rounds."""
    transposed, cols = sp.csr_array(matrix.T), np.ones(matrix.shape[1])
    while True:
        for _ in range(10):
            rows = 1 / (matrix @ cols)
            last, cols = cols, 1 / (transposed @ rows)
        if not np.abs(last / cols - 1).max() > tolerance:
            return _scaled(matrix, rows, last)


def _newton_step(matrix: Any, factors: Array, sums: Array, goal: float) -> Array:
    """Conjugate gradients for the factors' multipliers, which stop at the bounds."""
    step, residual = np.ones_like(sums), 1 - sums
    direction = residual / sums
    energy = residual @ direction
    while True:
        product = factors * (matrix @ (factors * direction)) + sums * direction
        length = energy / (direction @ product)
        move = length * direction
        moved = step + move
        if moved.min() <= SHRINK or moved.max() >= STRETCH:
            room = np.where(move < 0, SHRINK - step, STRETCH - step)[move != 0]
            return np.asarray(step + (room / move[move != 0]).min() * move)
        step = moved
        residual -= length * product
        scaled = residual / sums
        before, energy = energy, residual @ scaled
        if not energy > goal:
            return step
        direction = scaled + energy / before * direction


def knight_ruiz(matrix: Any, tolerance: float) -> Any:
    """Inexact Newton steps on the symmetric matrix that has this one and its transpose as blocks."""
    side = matrix.shape[0]
    both = sp.block_array([[None, matrix], [matrix.T, None]], format="csr")
    factors, forcing, before = np.ones(2 * side), LOOSEST, None
    while True:
        sums = factors * (both @ factors)
        if not np.abs(sums - 1).max() > tolerance:
            return _scaled(matrix, factors[:side], factors[side:])
        square = (sums - 1) @ (sums - 1)
        if before is not None:
            forcing = max(
                min(0.9 * square / before, LOOSEST), 0.5 * tolerance / square**0.5
            )
        before = square
        factors *= _newton_step(
            both, factors, sums, max(forcing**2 * square, tolerance**2)
        )
