"""Overlaps of strings that stand in different orbitals, and their derivatives.

The overlap of two strings a and b is the minor det S[a, b] of the orbitals' overlap matrix, and
its derivative by S[p, q] is <a| p+ q |b>. By Thouless's theorem, a is a multiple of
exp(sum t[i, v] v+ i) |r> for a string r in the ket's orbitals. The minor then shrinks to one of t,
as large as the number of electrons that b has outside r, however many electrons there are.
"""

from __future__ import annotations

import numpy as np

from .._determinants import parity
from .._runtime import Floats, Ints, inline, kernel

_ZERO_PIVOT = 1e-14
_TINY = 1e-100


class ThoulessStrings:
    """Some bra strings [string, electron], with the overlaps S[bra orbital, ket orbital]."""

    def __init__(self, strings: Ints, overlap: Floats) -> None:
        self._strings, rows = strings, overlap[strings]
        self._pivots = _pivots(rows)
        square = np.take_along_axis(rows, self._pivots[:, None, :], axis=2)
        self._scale, self._inverse = np.linalg.det(square), np.linalg.inv(square)
        self._amplitudes = self._inverse @ rows

    def overlaps(self, kets: Ints) -> Floats:
        """[bra, ket] = <bra|ket>."""
        minors = np.empty((len(self._strings), len(kets)))
        self._visit(kets, minors, np.empty((0, 0, 0)))
        minors *= self._scale[:, None]
        return minors

    def density(self, kets: Ints, weights: Floats) -> Floats:
        """[p, q] = sum weights[bra, ket] <bra| p+ q |ket>, each index in its own side's orbitals.

        The weights are overwritten.
        """
        amplitudes, (_, electrons, size) = self._amplitudes, self._amplitudes.shape
        slopes = np.zeros_like(amplitudes)
        self._visit(kets, weights, slopes)
        # A determinant is linear in each row, which fixes the derivatives by the pivots' columns.
        by_pivots = weights.sum(axis=1)[:, None, None] * np.eye(electrons)
        by_pivots -= slopes @ amplitudes.transpose(0, 2, 1)
        np.put_along_axis(slopes, self._pivots[:, None, :], by_pivots, axis=2)
        rows = self._scale[:, None, None] * self._inverse.transpose(0, 2, 1) @ slopes
        density = np.zeros((size, size))
        np.add.at(density, self._strings, rows)
        return density

    def _visit(self, kets: Ints, values: Floats, slopes: Floats) -> None:
        _, electrons, size = self._amplitudes.shape
        lists = np.empty((3, size + 1), dtype=np.int64)
        matrix = np.empty((electrons, electrons))
        _minors(self._amplitudes, self._pivots, kets, lists, matrix, values, slopes)


def _pivots(rows: Floats) -> Ints:
    """For each matrix, ascending columns that Gaussian elimination finds well conditioned."""
    rows, every = rows.copy(), np.arange(len(rows))
    pivots = np.empty(rows.shape[:2], dtype=np.int64)
    for step in range(rows.shape[1]):
        pivots[:, step] = column = np.abs(rows[:, step]).argmax(axis=1)
        factors = rows[every, step + 1 :, column] / rows[every, step, column][:, None]
        rows[:, step + 1 :] -= factors[:, :, None] * rows[:, None, step]
    return np.sort(pivots, axis=1)


@inline
def _determinant(matrix: Floats, size: int, rows: Ints, columns: Ints, inverts: bool) -> float:
    """By complete pivoting, which permutes the labels `rows` and `columns` too.

    With `inverts`, the matrix becomes its inverse. The determinant times that is the adjugate,
    also if the last pivot vanishes. If an earlier one does, so does the adjugate.
    """
    value = 1.0
    for step in range(size):
        row, column, largest = step, step, 0.0
        for i in range(step, size):
            for j in range(step, size):
                if abs(matrix[i, j]) > largest:
                    row, column, largest = i, j, abs(matrix[i, j])
        if largest < _ZERO_PIVOT and step < size - 1:
            return 0.0
        if row != step:
            value, rows[row], rows[step] = -value, rows[step], rows[row]
            for j in range(size):
                matrix[row, j], matrix[step, j] = matrix[step, j], matrix[row, j]
        if column != step:
            value, columns[column], columns[step] = -value, columns[step], columns[column]
            for i in range(size):
                matrix[i, column], matrix[i, step] = matrix[i, step], matrix[i, column]
        pivot = matrix[step, step] if largest > _TINY else _TINY
        value *= pivot
        first, reciprocal = 0 if inverts else step + 1, 1 / pivot
        matrix[step, step] = 1.0
        for j in range(first, size):
            matrix[step, j] *= reciprocal
        for i in range(first, size):
            if i != step:
                factor, matrix[i, step] = matrix[i, step], 0.0
                for j in range(first, size):
                    matrix[i, j] -= factor * matrix[step, j]
    return value


@kernel
def _minors(
    amplitudes: Floats,
    pivots: Ints,
    kets: Ints,
    lists: Ints,
    matrix: Floats,
    values: Floats,
    slopes: Floats,
) -> None:
    """values[bra, ket] = det amplitudes[bra][:, kets[ket]], if `slopes` is empty.

    Otherwise the values are multiplied by that, and slopes[bra] gains the derivative of their sum
    by the amplitudes outside the pivots' columns. `lists` and `matrix` are scratch.
    """
    row_of, holes, particles = lists[0], lists[1], lists[2]
    electrons, differentiates = kets.shape[1], len(slopes) > 0
    for bra in range(len(amplitudes)):
        for orbital in range(len(row_of)):
            row_of[orbital] = -1
        for row in range(electrons):
            row_of[pivots[bra, row]] = row
        for ket in range(len(kets)):
            weight = values[bra, ket] if differentiates else 1.0
            if weight == 0:
                continue
            size, num_holes, next_row, places = 0, 0, 0, 0
            for place in range(electrons + 1):
                row = row_of[kets[ket, place]] if place < electrons else electrons
                if row < 0:
                    particles[size] = kets[ket, place]
                    size, places = size + 1, places + place
                    continue
                for hole in range(next_row, row):
                    holes[num_holes] = hole
                    num_holes, places = num_holes + 1, places + hole
                next_row = row + 1
            for i in range(size):
                for j in range(size):
                    matrix[i, j] = amplitudes[bra, holes[i], particles[j]]
            value = _determinant(matrix, size, holes, particles, differentiates)
            values[bra, ket] = value = weight * parity(places) * value
            for i in range(size if differentiates and value != 0 else 0):
                for j in range(size):
                    slopes[bra, holes[i], particles[j]] += value * matrix[j, i]
