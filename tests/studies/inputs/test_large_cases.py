"""Long formulas and many regions give the right values, in kernels that stay small."""

import tomllib

import firedrake as fd
import numpy as np
import pytest
from ufl.algorithms.analysis import extract_coefficients, extract_type

from support import ROOT
from threefold.problems.mesh.domain import box
from threefold.solvers.driver.stepping import Step
from threefold.studies.inputs.case_file import case_of
from threefold.studies.inputs.medium import Medium
from threefold.studies.inputs.mesh_source import MeshSource
from threefold.studies.inputs.places import with_selections
from threefold.studies.inputs.values import Values
from threefold.studies.runs.python_case import Case

LAYERS = 200


def source_in_cells(tables):
    """At time 2 and at the centroids' heights, and how many arguments its kernel has."""
    case = case_of(tables, "")
    domain = with_selections(case, box([0, 0], [1, LAYERS], [1, LAYERS]))
    values = Values(case, MeshSource(lambda: domain, {}, "layers"), 2, end=3)
    source = Medium(case, domain, values, [], ["fluid"]).value("fluid")
    values.move_to(Step(2, 1))
    space = fd.FunctionSpace(domain.mesh, "DG", 0)
    computed = fd.Function(space).interpolate(source).dat.data[space.cell_node_map().values[:, 0]]
    arguments = len(extract_coefficients(source)) + len(extract_type(source, fd.Constant))
    return computed, domain.centroids[:, 1], arguments


def test_regions_whose_formulas_differ_in_their_numbers_share_one():
    laws = ["{k}*t + y^2/{k}", "{k}*y^3", "{k}*y^2", "{k}"]
    regions = {
        str(k): {"where": f"{k - 1} < y < {k}", "fluid": laws[k % 4].format(k=k)}
        for k in range(1, LAYERS + 1)
    }
    computed, y, arguments = source_in_cells({"region": regions})
    k = np.ceil(y).astype(int)
    assert computed == pytest.approx(np.choose(k % 4, [2 * k + y**2 / k, k * y**3, k * y**2, k]))
    assert arguments < 10


def test_numbers_of_a_series_are_packed_and_keep_up_with_the_time():
    series = "+".join(f"t*sin({k}*y)/{k}" for k in range(1, 21))
    computed, y, arguments = source_in_cells({"source": {"fluid": series}})
    assert computed == pytest.approx(sum(2 * np.sin(k * y) / k for k in range(1, 21)))
    assert arguments < 20


@pytest.mark.full
@pytest.mark.parametrize(
    ("case", "young", "changes"),
    [
        ("tests/data/column.toml", 1e10, {"time.end": 0.09}),
        ("studies/stress_diffusion/cases/lithiation.toml", 1e10, {"mesh.cells": [10, 6]}),
        ("studies/elasticity/cases/cook.toml", 1, {"adapt.max_dofs": 1, "mesh.refine": 1}),
    ],
)
def test_material_of_huge_degree_is_integrated_by_a_modest_rule(case, young, changes):
    """The power, of degree over a million, is zero to rounding."""
    plain, steep = (
        Case(ROOT / case, changes | {"material": material(case) | {"young": value}}).solve()
        for value in (young, f"{young}*(1 + (((((sin(x)/2)^16)^16)^16)^16)^16)")
    )
    for name, probe in plain["probes"].items():
        size = np.abs(probe["stress"]).max()
        assert steep["probes"][name]["stress"] == pytest.approx(
            np.array(probe["stress"]), abs=1e-6 * size
        )


def material(case):
    own = tomllib.loads((ROOT / case).read_text())["material"]
    return {key: own[key] for key in own if key not in ("lame", "shear")} | {"poisson": 0.3}


@pytest.mark.full
def test_each_of_many_boundaries_has_its_own_leakage():
    case = tomllib.loads((ROOT / "tests" / "data" / "column.toml").read_text())
    leakages = {f"band {k}": (k + 1) * 1e-13 for k in range(LAYERS)}
    for k, (name, leakage) in enumerate(leakages.items()):
        where = f"x > 0.99 and {k} < 20*y < {k + 1}"
        case["boundary"][name] = {"where": where, "leakage": leakage, "outside_pressure": 100}
    totals = Case(case, {"time.end": 0.09, "mesh.cells": [1, LAYERS]}).solve()["boundaries"]
    for name, leakage in leakages.items():
        own = totals[name]
        assert own["flux"] / own["area"] / leakage == pytest.approx(own["mean_pressure"] - 100)
