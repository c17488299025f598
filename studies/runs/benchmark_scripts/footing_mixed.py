"""Solves the benchmark's footing as a case, which measures every step as any run does."""

import time
from collections import Counter
from collections.abc import Sequence
from typing import Any

import firedrake as fd

from threefold.studies import Case

from . import footing


def main(words: Sequence[str]) -> None:
    arguments = footing.arguments_of(words)
    tables = footing.case(arguments.cells)
    tables["discretization"] = {"element": arguments.element, "degree": arguments.degree}
    if arguments.adapt:
        tables["adapt"] = {"tolerance": arguments.adapt}
    started = time.process_time()
    case, steps, fields = Case(tables), [], {}
    for step in case.steps():
        steps.append(step)
        if round(step["time"] / footing.DAY) == footing.READ_ON[0]:
            fields = {name: case.function(name) for name in ("stress", "flux")}
    seconds = time.process_time() - started

    readings: dict[str, Any] = {}
    last_run = steps[-footing.DAYS :]  # an adaptive case has made one on each mesh
    for day in footing.READ_ON:
        probes = last_run[day - 1]["probes"]
        settlement = -probes["footing"]["displacement"][2]
        readings |= footing.figures(day, settlement, probes["clay"]["pressure"])
    points = fd.PointEvaluator(case.mesh, footing.SAMPLES, tolerance=1e-9)
    readings |= {name: points.evaluate(function) for name, function in fields.items()}
    stages: Counter[str] = Counter()
    for step in steps:
        stages.update(step["stages"])
    row = {
        "dofs": last_run[0]["dofs"],
        "linear_iterations": max(step["linear_iterations"] for step in steps),
        "seconds": seconds,
        "stages": stages,
        "imbalance": last_run[footing.READ_ON[0] - 1]["imbalance"],
    }
    footing.write(arguments.output, "auto", row, readings)
