"""What a benchmark solves: which instances, by which methods, under which limit."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from itertools import product
from typing import Any, NamedTuple

from trilevel.arguments import SOLVERS, check_choice, check_number

VARIANTS = {
    "path": ("path", True),
    "mpec": ("mpec", True),
    "strong-duality": ("strong-duality", True),
    "lcp": ("lcp", True),
    "strong-duality-printed": ("strong-duality", False),
    "lcp-printed": ("lcp", False),
}
"""A benchmark's names for the methods, and the `method` and `tighten` that each stands for."""

PRINTED = ("strong-duality-printed", "lcp-printed")


class Size(NamedTuple):
    """The size of a random instance, in the order of `trilevel.random_case`."""

    firms: int
    sources: int
    nodes: int
    days: int

    def __str__(self) -> str:
        return ",".join(map(str, self))

    def varied(self) -> tuple["Size", ...]:
        """This size, then one less and one more of each dimension in turn."""
        steps = product(self._asdict().items(), (-1, 1))
        return (self, *(self._replace(**{dim: n + step}) for (dim, n), step in steps if n + step))


PAPER_SIZE = Size(firms=2, sources=5, nodes=3, days=3)


class Trial(NamedTuple):
    """One solve. Rows answer the same task only if they agree in all of these fields."""

    firms: int
    sources: int
    nodes: int
    days: int
    seed: int
    weight: float
    method: str
    tighten: bool
    solver: str | None
    time_limit: float | None

    @property
    def size(self) -> Size:
        """The size of the instance."""
        return Size(*self[:4])

    def __str__(self) -> str:
        name = self.method if self.tighten else f"{self.method}-printed"
        return f"{self.size} seed {self.seed} {name}"

    def options(self) -> dict[str, Any]:
        """The arguments of `trilevel.solve`."""
        return {name: getattr(self, name) for name in self._fields[5:]}


@dataclass(frozen=True)
class Design:
    """An experiment: at each size, the seeds below `instances`, each solved by every method."""

    sizes: tuple[Size, ...] = (Size(2, 3, 2, 2),)
    instances: int = 50
    methods: tuple[str, ...] = ("path", *PRINTED)
    time_limit: float = 30
    solver: str = SOLVERS[0]
    weight: float = 0.4

    def __post_init__(self) -> None:
        for method in self.methods:
            check_choice("A method", method, tuple(VARIANTS))
        check_choice("solver", self.solver, SOLVERS)
        check_number("weight", self.weight, 1)
        if not 0 < self.time_limit < math.inf:
            raise ValueError(f"The time limit is {self.time_limit:g}. Give seconds, above 0.")
        if self.instances < 1:
            raise ValueError(f"The number of instances is {self.instances}. Give 1 or more.")

    def tasks(self) -> Iterator[Trial]:
        """Seed by seed, so that a run that is cut short still covers every size and method."""
        sizes, methods = dict.fromkeys(self.sizes), dict.fromkeys(self.methods)
        for seed, size, name in product(range(self.instances), sizes, methods):
            solver, limit = (None, None) if name == "path" else (self.solver, self.time_limit)
            yield Trial._make((*size, seed, self.weight, *VARIANTS[name], solver, limit))


DESIGNS = {
    # Section 4.1 of the paper. The path costs nothing beside it, and checks every optimum.
    "paper": Design(PAPER_SIZE.varied(), instances=50, time_limit=3600),
    "quick": Design((Size(2, 2, 2, 1),), instances=3, methods=tuple(VARIANTS), time_limit=3),
}
