"""What would narrow a bracket."""

from dataclasses import dataclass


@dataclass(frozen=True)
class TailAdvice:
    """A pair on which a `JointTail` statement would help.

    Attributes:
        pair: The two inputs.
        level: The level at which to state it.
        corner: The corner that does harm, for the inputs in this order.
        joint_tail: The pair's joint tail under the attaining law. Only a lower one can help.
        relief: How much milder the output is, on average over the failing rows, if one of the two
            is held at its `level` quantile. It ranks the pairs.
    """

    pair: tuple[str, str]
    level: float
    corner: str
    joint_tail: float
    relief: float


@dataclass(frozen=True)
class Advice:
    binding: dict[str, float]
    """By statement, largest first: how much milder the attained value would be if the end of its
    range that binds were tighter by 0.01. It is a slope, read from the duals."""
    joint_tails: tuple[TailAdvice, ...]
    """The most helpful first."""
