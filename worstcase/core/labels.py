"""What a reader calls the output, and the units of the output and the inputs."""

from dataclasses import dataclass, field


@dataclass(frozen=True)
class Labels:
    """`output` is empty if it has no name. `units` are by input or output name, and only text."""

    output: str = ""
    units: dict[str, str] = field(default_factory=dict)
