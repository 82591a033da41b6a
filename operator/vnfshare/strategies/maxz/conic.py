"""Small convex programs for Clarabel. cvxpy takes longer to import than MaxZ takes to plan."""

from collections.abc import Mapping
from typing import NamedTuple

import clarabel

Terms = Mapping[int, float]  # coefficients by variable
_Row = tuple[Terms, float]


class Solution(NamedTuple):
    values: list[float]
    duals: list[float]
    """Of the `at_most` constraints, in their order."""


class _Columns(NamedTuple):
    """What Clarabel reads from a scipy.sparse.csc_matrix, which is also slow to import."""

    data: list[float]
    indices: list[int]
    indptr: list[int]
    shape: tuple[int, int]
    has_canonical_format: bool = True


class Program:
    def __init__(self) -> None:
        self._size = 0
        self._inequalities: list[_Row] = []
        self._equalities: list[_Row] = []
        self._cones: list[_Row] = []

    def variable(self, least: float | None = None) -> int:
        self._size += 1
        if least is not None:
            self.at_most({self._size - 1: -1}, -least)
        return self._size - 1

    def at_most(self, terms: Terms, bound: float) -> int:
        """Returns the constraint's position among the duals."""
        self._inequalities.append((terms, bound))
        return len(self._inequalities) - 1

    def equal(self, terms: Terms, value: float) -> None:
        self._equalities.append((terms, value))

    def reciprocal(self, x: int) -> int:
        """A new variable y ≥ 1/x, which is the cone x + y ≥ ‖(x − y, 2)‖."""
        y = self.variable()
        self._cones += [({x: -1, y: -1}, 0), ({x: -1, y: 1}, 0), ({}, 2)]
        return y

    def minimise(self, objective: Terms) -> Solution | None:
        """None if the program is infeasible, or the solver gives up."""
        rows = [*self._inequalities, *self._equalities, *self._cones]
        cones = [clarabel.NonnegativeConeT(len(self._inequalities)), clarabel.ZeroConeT(len(self._equalities))]
        cones += [clarabel.SecondOrderConeT(3)] * (len(self._cones) // 3)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, "qdldl"  # one thread, so always the same result
        no_squares = _Columns([], [], [0] * (self._size + 1), (self._size, self._size))
        costs, bounds = [objective.get(each, 0.0) for each in range(self._size)], [bound for _, bound in rows]
        result = clarabel.DefaultSolver(no_squares, costs, self._matrix(rows), bounds, cones, settings).solve()
        return Solution(result.x, result.z) if str(result.status) in ("Solved", "AlmostSolved") else None

    def _matrix(self, rows: list[_Row]) -> _Columns:
        columns: list[dict[int, float]] = [{} for _ in range(self._size)]
        for row, (terms, _) in enumerate(rows):
            for variable, coefficient in terms.items():
                columns[variable][row] = coefficient
        matrix = _Columns([], [], [0], (len(rows), self._size))
        for column in columns:
            matrix.data.extend(column.values())
            matrix.indices.extend(column)
            matrix.indptr.append(len(matrix.data))
        return matrix
