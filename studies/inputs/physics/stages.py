"""Reads the times at which a case's regions are placed and removed."""

import numpy as np

from threefold.problems.physics.stages import Stages
from threefold.problems.support.parallel import anywhere
from threefold.studies.formulas.terms import TABLE, Term, TimeTable, as_formula
from threefold.studies.inputs.entries import Entry
from threefold.studies.inputs.medium import Medium

STAGE_KEYS = ("placed", "removed")


def read_stages(medium: Medium) -> Stages | None:
    """Reads stages that follow the case's time, and on which its steps land. Collective."""
    values, layers, comm = medium.values, medium.layers, medium.domain.mesh.comm
    placed, removed = (np.full(len(layers.everywhere), never) for never in (-np.inf, np.inf))
    regions, moments = {}, {0.0}
    for key, times in zip(STAGE_KEYS, (placed, removed), strict=True):
        for region in layers.giving(key):
            if not values.transient:
                raise region.section.error(key, "is a time, but without [time] the case is steady")
            times[region.mask] = time = region.section.not_negative(key)
            regions[region.name], moments = region, moments | {time}
            jump = TimeTable(np.array([time, time]), np.array([0.0, 1.0]), steps=False)
            switch = Term("table", datum=jump, uses=("t", TABLE))
            values.watch(Entry(region.section, key, as_formula(switch)))
    if not regions:
        return None
    for region in regions.values():
        if anywhere(comm, region.mask & (placed == removed)):
            raise region.section.error(None, "is placed and removed at the same time")
    stages = Stages(medium.domain, placed, removed)
    for time in sorted(moments):
        if not anywhere(comm, stages.there_at(np.nextafter(time, np.inf))):
            region = next(reversed(regions.values()))
            raise region.section.error(None, f"leaves no cell in the body just after time {time:g}")
    values.on_each_step(lambda: stages.move_to(values.time))
    return stages
