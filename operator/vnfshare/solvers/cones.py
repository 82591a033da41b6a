"""A second-order cone program, and two ways to solve it.

numpy, scipy and cvxpy take longer to load than a small plan takes, so only the way through cvxpy loads them.
"""

import warnings
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING, Any, NamedTuple

if TYPE_CHECKING:
    import numpy as np


class Affine(NamedTuple):
    """Σ factor × variable + constant."""

    terms: Sequence[tuple[int, float]]
    constant: float = 0.0

    def times(self, factor: float) -> "Affine":
        return Affine([(variable, each * factor) for variable, each in self.terms], self.constant * factor)

    def plus(self, other: "Affine", factor: float = 1.0) -> "Affine":
        terms = [*self.terms, *[(variable, each * factor) for variable, each in other.terms]]
        return Affine(terms, self.constant + other.constant * factor)

    def at(self, values: Sequence[float]) -> float:
        return self.constant + sum([values[variable] * factor for variable, factor in self.terms])


ONE = Affine((), 1.0)
_LINEAR_SOLVER = "qdldl"  # one thread, so always the same result


class Solution(NamedTuple):
    """The optimum of a cone program."""

    values: list[float]
    duals: list[float]
    """Of the nonnegative expressions first, in their order."""


class _Columns(NamedTuple):
    """What Clarabel reads from a scipy.sparse.csc_matrix."""

    data: list[float]
    indices: list[int]
    indptr: list[int]
    shape: tuple[int, int]
    has_canonical_format: bool = True


class Cones:
    """Minimise a linear cost where some affine expressions are not negative, some zero, and triples lie in cones."""

    def __init__(self) -> None:
        self.costs: list[float] = []
        self.nonnegative: list[Affine] = []
        self.zero: list[Affine] = []
        self.triples: list[Affine] = []
        """In threes (t, x, y), with √(x² + y²) ≤ t."""

    def copy(self) -> "Cones":
        other = Cones()
        other.costs, other.nonnegative, other.triples = [*self.costs], [*self.nonnegative], [*self.triples]
        other.zero = [*self.zero]
        return other

    def variable(self, cost: float = 0.0) -> Affine:
        self.costs.append(cost)
        return Affine([(len(self.costs) - 1, 1.0)])

    def at_least(self, larger: Affine, smaller: Affine, scale: float) -> None:
        """`scale` is about how large both sides are."""
        self.nonnegative.append(larger.plus(smaller, -1).times(1 / scale))

    def inverse(self, value: Affine) -> Affine:
        """An expression that is at least 1 / value."""
        result = self.variable()
        self._product_at_least_square(result, value, ONE)
        return result

    def inverse_product(self, one: Affine, other: Affine) -> Affine:
        """An expression that is at least 1 / (one × other)."""
        mean, result = self.variable(), self.variable()
        self._product_at_least_square(one, other, mean)
        self._product_at_least_square(result, ONE, self.inverse(mean))
        return result

    def _product_at_least_square(self, one: Affine, other: Affine, root: Affine) -> None:
        self.triples += [one.plus(other), one.plus(other, -1), root.times(2)]

    def minimise(self, costs: Sequence[float]) -> Solution | None:
        """By Clarabel. None if the program is infeasible, or the solver gives up."""
        import clarabel

        size, rows = len(self.costs), self._rows
        cones = [clarabel.NonnegativeConeT(len(self.nonnegative)), clarabel.ZeroConeT(len(self.zero))]
        cones += [clarabel.SecondOrderConeT(3)] * (len(self.triples) // 3)
        settings = clarabel.DefaultSettings()
        settings.verbose, settings.direct_solve_method = False, _LINEAR_SOLVER
        no_squares, constants = _Columns([], [], [0] * (size + 1), (size, size)), [row.constant for row in rows]
        result = clarabel.DefaultSolver(no_squares, costs, _negated(rows, size), constants, cones, settings).solve()
        solved = result.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
        return Solution(result.x, result.z) if solved else None

    @property
    def _rows(self) -> list[Affine]:
        return self.nonnegative + self.zero + self.triples

    def matrices(self) -> tuple["np.ndarray", Any, "np.ndarray"]:
        """Costs, and the factors and constants of all expressions: nonnegative, zero, and then the triples."""
        import numpy as np
        from scipy.sparse import csc_matrix

        rows = self._rows
        variables, factors = zip(*[term for row in rows for term in row.terms], strict=True)
        positions = np.repeat(np.arange(len(rows)), [len(row.terms) for row in rows])
        matrix = csc_matrix((factors, (positions, variables)), shape=(len(rows), len(self.costs)))
        return np.array(self.costs) / max(self.costs), matrix, np.array([row.constant for row in rows])


def _negated(rows: Sequence[Affine], size: int) -> _Columns:
    """Clarabel's A, since it keeps b − Ax in the cones."""
    columns: list[dict[int, float]] = [{} for _ in range(size)]
    for position, (terms, _) in enumerate(rows):
        for variable, factor in terms:
            column = columns[variable]
            column[position] = column[position] - factor if position in column else -factor
    matrix = _Columns([], [], [0], (len(rows), size))
    for column in columns:
        matrix.data.extend(column.values())
        matrix.indices.extend(column)
        matrix.indptr.append(len(matrix.data))
    return matrix


# Gives the variables' values, or None if there is no solution.
Solver = Callable[[Cones], list[float] | None]


def solve_with_cvxpy(cones: Cones) -> list[float] | None:
    import cvxpy as cp

    costs, factors, constants = cones.matrices()
    x, linear, factors = cp.Variable(len(costs)), len(cones.nonnegative), factors.tocsr()
    conic = linear + len(cones.zero)
    triples = cp.reshape(factors[conic:] @ x + constants[conic:], (3, len(cones.triples) // 3), order="F")
    constraints = [factors[:linear] @ x + constants[:linear] >= 0, cp.SOC(triples[0], triples[1:], axis=0)]
    if cones.zero:
        constraints.append(factors[linear:conic] @ x + constants[linear:conic] == 0)
    problem = cp.Problem(cp.Minimize(costs @ x), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about accuracy, and every result is sized exactly afterwards
        try:
            problem.solve(solver=cp.CLARABEL, direct_solve_method=_LINEAR_SOLVER)
        except cp.SolverError:
            return None
    return list(x.value.tolist()) if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else None


def solve_directly(cones: Cones) -> list[float] | None:
    """The same solver without cvxpy, which takes a second to load and longer to compile a program than to solve it."""
    dearest = max(cones.costs)
    solution = cones.minimise([cost / dearest for cost in cones.costs])
    return solution.values if solution else None
