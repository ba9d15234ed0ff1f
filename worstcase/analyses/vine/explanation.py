"""Why the worst case is bad: which inputs make the tail, and what they look like at its edge."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass

from worstcase.core.errors import require
from worstcase.core.quantities import Quantity
from worstcase.engine.attribution.breakdown import Breakdown


@dataclass(frozen=True)
class StandAlone:
    """For a model that is a sum: the quantity of each term on its own.

    Attributes:
        figures: By input.
        constant: The part of the sum that belongs to no input.
        from_medians: Whether a term is what its input adds above its median. That is so unless
            every term is a multiple of its input.
    """

    figures: dict[str, float]
    constant: float
    from_medians: bool

    @property
    def total(self) -> float:
        """The quantity with no diversification: every term has its tail at the same time."""
        return self.constant + sum(self.figures.values())


@dataclass(frozen=True)
class Explanation:
    """Why the quantity is as bad as it is. A part that could not be found is None.

    Attributes:
        baseline: Under independence, or the plainest law that agrees with what is known.
        worst: Under the worst vine found.
        reference: Under the problem's reference copula.
        stand_alone: For a quantile or a shortfall of a sum.
        missing: Why a part is None, unless there is no such part.
    """

    baseline: Breakdown | None = None
    worst: Breakdown | None = None
    reference: Breakdown | None = None
    stand_alone: StandAlone | None = None
    missing: tuple[str, ...] = ()

    @property
    def laws(self) -> dict[str, Breakdown]:
        laws = {"baseline": self.baseline, "reference": self.reference, "worst": self.worst}
        return {law: found for law, found in laws.items() if found}

    def widened(self, errors: Mapping[str, float]) -> "Explanation":
        """Put an emulator's error under each law in the intervals."""
        laws = {law: found.widened(errors[law]) for law, found in self.laws.items()}
        return Explanation(**laws, stand_alone=self.stand_alone, missing=self.missing)

    def checked(self, quantity: Quantity, names: Sequence[str]) -> "Explanation":
        """Check one that was read from a file, whose keys may have come in any order."""
        edges = {frozenset(found.typical) for found in self.laws.values()}
        require(len(edges) <= 1, "its typical values miss an input")
        alone = self.stand_alone.figures.keys() if self.stand_alone else set()
        require(alone <= set(names), "a stand-alone figure names no input")
        laws = {law: found.checked(quantity, names) for law, found in self.laws.items()}
        return Explanation(**laws, stand_alone=self.stand_alone, missing=self.missing)
