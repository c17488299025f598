"""What the command line asks of a study: its variants, and the meshes for each."""

import argparse
from collections.abc import Mapping, Sequence
from dataclasses import asdict
from itertools import product
from typing import Any

from threefold.problems.support.errors import InputError, hint
from threefold.studies.inputs.case_file import Assignments
from threefold.studies.inputs.section import Section, with_assignments
from threefold.studies.inputs.study import PublishedTable, Study, Variant

Key = tuple[int, int]  # a variant's index, and a size of mesh or an adaptive cycle
# Without --levels, an adaptive run goes on until it has more unknowns than this.
_ADAPTIVE_UNKNOWNS = 20_000


class Plan:
    def __init__(self, study: Study, arguments: argparse.Namespace) -> None:
        self.name, self.adaptive = arguments.name, arguments.adaptive
        _refuse_flags(study, arguments)
        self.variants = _variants(study, arguments)
        self.studies = [study.specialised(v) if study.specialised else study for v in self.variants]
        self._cells, self._script = arguments.cells, study.script
        self.keys: list[Key] | None = None  # unless they depend on the results
        if self.adaptive and arguments.levels:
            self.keys = [(0, cycle) for cycle in range(arguments.levels)]
        elif not self.adaptive:

            def levels(own: Study) -> int:
                """The constants cost more than a solve does."""
                return max(own.levels - 1, min(own.levels, 3)) if arguments.inf_sup else own.levels

            self.keys = [
                (index, size)
                for index, own in enumerate(self.studies)
                for size in self._cells or map(own.size, range(arguments.levels or levels(own)))
            ]

    def next(self, rows: Mapping[Key, Mapping[str, Any]]) -> Key | None:
        if self.keys is not None:
            return next((key for key in self.keys if key not in rows), None)
        return (
            None if any(r["dofs"] > _ADAPTIVE_UNKNOWNS for r in rows.values()) else (0, len(rows))
        )

    def size(self, key: Key) -> int:
        """Of the mesh to make. An adaptive run makes only its first."""
        if not self.adaptive:
            return key[1]
        return self._cells[0] if self._cells else self.studies[0].size(0)

    def identity(self) -> dict[str, Any]:
        """What a restart must leave as it is."""
        first, *others = map(asdict, self.variants)
        compared = [[variant["element"], variant["parameters"]] for variant in others]
        if first.pop("adaptive"):
            first |= {"--adaptive": True, "--cells": self._cells}
        if first.pop("inf_sup"):
            first["--inf-sup"] = True
        if self._script:
            first["the script's digest"] = self._script
        return {"study": self.name, **first, "further_variants": compared}

    def published(self, index: int) -> PublishedTable | None:
        """The paper's table, if it has one of this problem."""
        study, variant = self.studies[index], self.variants[index]
        for table in study.published:
            parameters = study.read_parameters(Section(table.settings, ""))
            element = next(iter(study.elements), None)
            if variant == Variant(
                table.degree, element, parameters, variant.as_published, table.adaptive
            ):
                return table
        return None


def _refuse_flags(study: Study, arguments: argparse.Namespace) -> None:
    element, name = arguments.element, arguments.name
    if element and element not in study.elements:
        raise InputError(f"--element: {name} has no '{element}'; {hint(element, study.elements)}")
    if arguments.as_published and not (study.published or study.from_paper):
        raise InputError(f"--as-published: {name} is not in a paper")
    if arguments.adaptive and not study.adaptable:
        raise InputError(f"--adaptive: {name} has no error estimator; the elasticity studies do")
    if arguments.inf_sup:
        about_solves = {
            "--adaptive": arguments.adaptive,
            "--as-published": arguments.as_published,
            "--solver": arguments.solver != "auto",
            "--nonlinear": arguments.nonlinear,
            "--show-options": arguments.show_options,
        }
        for flag in (flag for flag, given in about_solves.items() if given):
            raise InputError(f"{flag}: --inf-sup does not solve the problem; give one of the two")
    if arguments.cells and not study.structured:
        raise InputError(f"--cells: {name} has unstructured meshes; use --levels")
    if arguments.adaptive and len(arguments.cells or ()) > 1:
        raise InputError("--cells: with --adaptive, give only the first mesh")
    if arguments.cells and arguments.levels and not arguments.adaptive:
        raise InputError("--levels and --cells both choose the meshes; give one of them")


def _in_lower_case(study: Study, assignments: Assignments) -> Assignments:
    """A script of the user's own may tell its parameters apart by their capitals."""
    return assignments if study.script else [([k.lower() for k in p], v) for p, v in assignments]


def _variants(study: Study, arguments: argparse.Namespace) -> list[Variant]:
    element = arguments.element
    by_default = study.elements if study.comparisons else study.elements[:1]
    elements: Sequence[str | None] = [element] if element or not by_default else by_default
    settings = [with_assignments({}, _in_lower_case(study, arguments.set))]
    if study.comparisons and not arguments.set:
        settings = [dict(comparison) for comparison in study.comparisons]
    degree = study.degree if arguments.degree is None else arguments.degree
    parameters = [study.read_parameters(Section(values, "--set")) for values in settings]
    return [
        Variant(
            degree, chosen, values, arguments.as_published, arguments.adaptive, arguments.inf_sup
        )
        for chosen, values in product(elements, parameters)
    ]
