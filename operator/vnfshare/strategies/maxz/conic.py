"""The paper's programs are written as rows of coefficients. This passes them on to `Cones`."""

from collections.abc import Mapping

from vnfshare.solvers.cones import Affine, Cones, Solution

Terms = Mapping[int, float]  # coefficients by variable


class Program:
    """A cone program whose variables are known by number."""

    def __init__(self) -> None:
        self._cones = Cones()

    def variable(self, least: float | None = None) -> int:
        number = len(self._cones.costs)
        self._cones.variable()
        if least is not None:
            self.at_most({number: -1}, -least)
        return number

    def at_most(self, terms: Terms, bound: float) -> int:
        """Returns the constraint's position among the duals."""
        self._cones.nonnegative.append(_slack(terms, bound))
        return len(self._cones.nonnegative) - 1

    def equal(self, terms: Terms, value: float) -> None:
        self._cones.zero.append(_slack(terms, value))

    def reciprocal(self, x: int) -> int:
        """A new variable y ≥ 1/x."""
        return self._cones.inverse(Affine([(x, 1.0)])).terms[0][0]

    def minimise(self, objective: Terms) -> Solution | None:
        return self._cones.minimise([objective.get(each, 0.0) for each in range(len(self._cones.costs))])


def _slack(terms: Terms, bound: float) -> Affine:
    return Affine([(variable, -factor) for variable, factor in terms.items()], bound)
