"""What the command line asks of a study: its variants, and the meshes for each."""

import argparse
from collections.abc import Callable, Mapping, Sequence
from dataclasses import asdict, replace
from itertools import cycle, product
from pathlib import Path
from typing import Any

from threefold.problems.support.errors import InputError, hint
from threefold.studies.inputs.case_file import Assignments
from threefold.studies.inputs.section import Section, with_assignments
from threefold.studies.inputs.study import PublishedTable, Study, Variant
from threefold.studies.results.records import StudyRow

from .catalogue import study_scripts
from .defaults import Defaults
from .study_script import built_in

Key = tuple[int, int]  # a variant's index, and a size of mesh or the number of a level
# Without --levels, an adaptive run goes on until it has more unknowns than this.
_ADAPTIVE_UNKNOWNS = 20_000


class Plan:
    """The solves that a study is to make. Making one refuses flags that do not suit the study.

    `studies` has the study as it is for each of the `variants`. `keys` lists the solves in order,
    and is None if their number depends on the results.
    """

    def __init__(
        self, study: Study, arguments: argparse.Namespace, earlier: Mapping[str, Any] | None = None
    ) -> None:
        """`earlier` is the record in a restart's checkpoint, whose defaults are then kept."""
        self.name, self.adaptive = arguments.name, arguments.adaptive
        self._refine = arguments.refine
        _refuse_flags(study, arguments)
        flags, settings = _flags(arguments), _settings(study, arguments)
        self._keep_defaults(flags, settings, earlier)
        degree = flags.raw("--degree", max(study.degree, study.elements.get(arguments.element, 0)))
        available = [name for name, lowest in study.elements.items() if lowest <= degree]
        by_default = available if study.comparisons else available[:1]
        elements = flags.raw("--element", by_default or [None])
        parameters = [study.read_parameters(each) for each in settings]
        modes = arguments.as_published, self.adaptive, arguments.inf_sup, arguments.refine
        self.variants = [
            Variant(degree, element, values, *modes, arguments.recovered)
            for element, values in product(elements, parameters)
        ]
        self.studies = [study.specialised(v) if study.specialised else study for v in self.variants]
        self._cells, self._script = arguments.cells, study.script
        self.keys: list[Key] | None = None
        if self.adaptive and arguments.levels:
            self.keys = [(0, number) for number in range(arguments.levels)]
        elif self._refine == "time":
            self.keys = [(0, level) for level in range(arguments.levels or study.levels)]
        elif not self.adaptive:

            def levels(own: Study) -> int:
                """Inf-sup constants cost more than a solve does, so they get a level fewer."""
                return max(own.levels - 1, min(own.levels, 3)) if arguments.inf_sup else own.levels

            self.keys = [
                (index, size)
                for index, own in enumerate(self.studies)
                for size in self._cells or map(own.size, range(arguments.levels or levels(own)))
            ]

    def next(self, rows: Mapping[Key, StudyRow]) -> Key | None:
        """The first solve that is not among the finished `rows`, or None if all are done."""
        if self.keys is not None:
            return next((key for key in self.keys if key not in rows), None)
        if any(row["dofs"] > _ADAPTIVE_UNKNOWNS for row in rows.values()):
            return None
        return 0, len(rows)

    def size(self, key: Key) -> int:
        """The size of the mesh to make for a solve. Some runs make only their first."""
        if not (self.adaptive or self._refine == "time"):
            return key[1]
        return self._cells[0] if self._cells else self.studies[0].size(0)

    def shortening(self, key: Key) -> float:
        """The factor by which a solve's time step is shorter than the study's own."""
        if self._refine == "time":
            return 2 ** key[1]
        return key[1] / self.studies[0].size(0) if self._refine == "both" else 1

    def identity(self) -> dict[str, Any]:
        """The settings that a restart must leave as they are."""
        first, *others = map(asdict, self.variants)
        compared = [[variant["element"], variant["parameters"]] for variant in others]
        if first.pop("adaptive"):
            first |= {"--adaptive": True, "--cells": self._cells}
        if first.pop("inf_sup"):
            first["--inf-sup"] = True
        if first.pop("recovered"):
            first["--recovered"] = True
        if (refine := first.pop("refine")) != "space":
            first |= {"--refine": refine, "--cells": self._cells if refine == "time" else None}
        if self._script:
            first["the script's digest"] = self._script
        return {"study": self.name, **first, "further_variants": compared}

    def defaults(self) -> list[Any]:
        """The defaults that have been taken, for a checkpoint: the flags', then each table's."""
        return [each.record() for each in self._defaults]

    def migrated(self, stored: Mapping[str, Any]) -> dict[str, Any]:
        """A checkpoint's identity, with the parameters that the study has gained since."""
        if stored.get("study") != self.name or len(_stored_parameters(stored)) != len(
            self.variants
        ):
            return dict(stored)
        # The variants go through all the tables of parameters for each element in turn.
        tables = zip(cycle(self._defaults[1:]), self.variants)
        first, *others = (defaults.migrated(variant.parameters) for defaults, variant in tables)
        elements = (element for element, _ in stored["further_variants"])
        further = [list(pair) for pair in zip(elements, others, strict=True)]
        return {**stored, "parameters": first, "further_variants": further}

    def _keep_defaults(
        self, flags: Section, settings: Sequence[Section], earlier: Mapping[str, Any] | None
    ) -> None:
        """Makes the tables record their defaults, and take those of the `earlier` run."""
        stored, kept = [], []
        if earlier and earlier["identity"].get("study") == self.name:
            stored = [{}, *_stored_parameters(earlier["identity"])]
            kept = earlier.get("defaults", [])  # older checkpoints do not list them
        self._defaults = [
            Defaults(
                table,
                stored[index] if index < len(stored) else None,
                kept[index] if index < len(kept) else (),
            )
            for index, table in enumerate([flags, *settings])
        ]

    def published(self, index: int) -> PublishedTable | None:
        """The paper's table for the variant with this index, if it has one."""
        study, variant = self.studies[index], self.variants[index]
        for table in study.published:
            parameters = study.read_parameters(Section(table.settings, ""))
            element = next(iter(study.elements), None)
            if replace(variant, recovered=False) == Variant(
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
        raise InputError(f"--adaptive: {name} has no error estimator")
    if arguments.refine != "space" and not study.in_time:
        raise InputError(f"--refine: {name} is not in time; a study with an end and a step is")
    if arguments.adaptive and arguments.refine != "space":
        raise InputError("--refine: an adaptive study keeps its step; give one of the two flags")
    if arguments.inf_sup:
        about_solves = {
            "--adaptive": arguments.adaptive,
            "--refine": arguments.refine != "space",
            "--as-published": arguments.as_published,
            "--recovered": arguments.recovered,
            "--solver": arguments.solver != "auto",
            "--nonlinear": arguments.nonlinear,
            "--show-options": arguments.show_options,
        }
        for flag in (flag for flag, given in about_solves.items() if given):
            raise InputError(f"{flag}: --inf-sup does not solve the problem; give one of the two")
    if arguments.cells and not study.structured:
        raise InputError(f"--cells: {name} has unstructured meshes; use --levels")
    one_mesh = (
        "--adaptive" if arguments.adaptive else arguments.refine == "time" and "--refine time"
    )
    if one_mesh and len(arguments.cells or ()) > 1:
        raise InputError(f"--cells: with {one_mesh}, give only the first mesh")
    if arguments.cells and arguments.levels and not one_mesh:
        raise InputError("--levels and --cells both choose the meshes; give one of them")


def _in_lower_case(study: Study, assignments: Assignments) -> Assignments:
    """Puts the keys of --set in lower case, except for a user's own script.

    Such a script may tell its parameters apart by their capitals.
    """
    return assignments if study.script else [([k.lower() for k in p], v) for p, v in assignments]


def studies_that(test: Callable[[Study], bool]) -> dict[str, Path]:
    """The name and the script of each study in the catalogue that passes a test.

    It imports them all, so it is only for the advice in a refusal.
    """
    return {name: script for name, script in study_scripts().items() if test(built_in(name))}


def _flags(arguments: argparse.Namespace) -> Section:
    """The flags whose defaults are the study's, as a table of those that are given."""
    element = [arguments.element] if arguments.element else None
    given = {"--degree": arguments.degree, "--element": element}
    return Section({flag: value for flag, value in given.items() if value is not None}, "")


def _settings(study: Study, arguments: argparse.Namespace) -> list[Section]:
    """The parameters as --set gives them, or each of the study's comparisons."""
    if study.comparisons and not arguments.set:
        return [Section(dict(comparison), "--set") for comparison in study.comparisons]
    return [Section(with_assignments({}, _in_lower_case(study, arguments.set)), "--set")]


def _stored_parameters(identity: Mapping[str, Any]) -> list[Mapping[str, Any]]:
    """The parameters of each variant in what `Plan.identity` gave."""
    return [identity["parameters"], *(values for _, values in identity["further_variants"])]
