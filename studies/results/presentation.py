"""How a system's outputs are shown. Shared code learns it here, and never from a field's name."""

from collections.abc import Collection, Mapping, Sequence
from dataclasses import dataclass, field
from datetime import datetime

from threefold.problems.declaration.problem import Problem
from threefold.studies.inputs.output_units import NO_UNITS, OutputUnits


@dataclass(frozen=True)
class Presentation:
    """What a system declares of its outputs, over all its parts. `Outputs` explains the rest."""

    # A name -> the fields of several parts that continue each other, and are shown as one.
    joined: Mapping[str, Sequence[str]] = field(default_factory=dict)
    secondary: Collection[str] = ()
    plotted_last: Collection[str] = ()
    captions: Mapping[str, tuple[str, str]] = field(default_factory=dict)
    units: OutputUnits = NO_UNITS
    deformation: str | None = None  # the field by which the mesh can be deformed
    # What the user typed for those keys of a case that have been converted to SI.
    typed: Mapping[tuple[str, ...], object] = field(default_factory=dict)
    start: datetime | None = None  # the date of t = 0

    @classmethod
    def of(cls, problem: Problem, pictures: Mapping[str, Sequence[str]]) -> "Presentation":
        """Gathers the declarations. Fields that share a title in `pictures` are joined."""
        outputs = [part.outputs for part in problem.parts]
        return cls(
            joined={title: names for title, names in pictures.items() if len(names) > 1},
            secondary={name for each in outputs for name in each.secondary},
            plotted_last={name for each in outputs for name in each.plotted_last},
            captions={key: texts for each in outputs for key, texts in each.captions.items()},
        )

    def is_minor(self, field: str, component: str) -> bool:
        """Whether summaries leave a column out: a tensor's entry, or one of a secondary field."""
        return len(component) > 1 or field in self.secondary

    def is_late(self, field: str, component: str) -> bool:
        """Whether a column is a component of a vector that is `plotted_last`."""
        return bool(component) and field in self.plotted_last


PLAIN = Presentation()  # of outputs about which nothing is declared
