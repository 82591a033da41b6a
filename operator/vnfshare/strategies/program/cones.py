"""A second-order cone program, and two ways to solve it."""

import warnings
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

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


class Cones:
    """Minimise a linear cost where some affine expressions are not negative, and triples lie in cones."""

    def __init__(self) -> None:
        self.costs: list[float] = []
        self.nonnegative: list[Affine] = []
        self.triples: list[Affine] = []
        """In threes (t, x, y), with √(x² + y²) ≤ t."""

    def copy(self) -> "Cones":
        other = Cones()
        other.costs, other.nonnegative, other.triples = [*self.costs], [*self.nonnegative], [*self.triples]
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

    def matrices(self) -> tuple[np.ndarray, Any, np.ndarray]:
        """Costs, and the factors and constants of all expressions: the nonnegative ones, then the triples."""
        from scipy.sparse import csc_matrix

        rows = self.nonnegative + self.triples
        variables, factors = zip(*[term for row in rows for term in row.terms], strict=True)
        positions = np.repeat(np.arange(len(rows)), [len(row.terms) for row in rows])
        matrix = csc_matrix((factors, (positions, variables)), shape=(len(rows), len(self.costs)))
        return np.array(self.costs) / max(self.costs), matrix, np.array([row.constant for row in rows])


# Gives the variables' values, or None if there is no solution.
Solver = Callable[[Cones], list[float] | None]


def solve_with_cvxpy(cones: Cones) -> list[float] | None:
    import cvxpy as cp

    costs, factors, constants = cones.matrices()
    x, linear, factors = cp.Variable(len(costs)), len(cones.nonnegative), factors.tocsr()
    triples = cp.reshape(factors[linear:] @ x + constants[linear:], (3, len(cones.triples) // 3), order="F")
    constraints = [factors[:linear] @ x + constants[:linear] >= 0, cp.SOC(triples[0], triples[1:], axis=0)]
    problem = cp.Problem(cp.Minimize(costs @ x), constraints)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore")  # about accuracy, and every result is sized exactly afterwards
        try:
            problem.solve(solver=cp.CLARABEL, direct_solve_method="qdldl")
        except cp.SolverError:
            return None
    return list(x.value.tolist()) if problem.status in (cp.OPTIMAL, cp.OPTIMAL_INACCURATE) else None


def solve_directly(cones: Cones) -> list[float] | None:
    """The same solver without cvxpy, which takes a second to load and longer to compile a program than to solve it."""
    import clarabel
    from scipy.sparse import csc_matrix

    costs, factors, constants = cones.matrices()
    settings = clarabel.DefaultSettings()
    settings.verbose, settings.direct_solve_method = False, "qdldl"
    kinds = [clarabel.NonnegativeConeT(len(cones.nonnegative))]
    kinds += [clarabel.SecondOrderConeT(3)] * (len(cones.triples) // 3)
    no_squares = csc_matrix((len(costs), len(costs)))
    solution = clarabel.DefaultSolver(no_squares, costs, -factors, constants, kinds, settings).solve()
    solved = solution.status in (clarabel.SolverStatus.Solved, clarabel.SolverStatus.AlmostSolved)
    return list(solution.x) if solved else None
