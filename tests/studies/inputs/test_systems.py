"""Each system's own tables and law variables."""

import pytest

from threefold.problems.support.errors import InputError
from threefold.studies.inputs.case_file import case_of, read_system
from threefold.studies.inputs.mesh_source import MeshSource
from threefold.studies.inputs.values import Values

NO_MESH = MeshSource(None, {}, "none")


def test_law_variable_is_reserved_only_in_its_own_system():
    constants = {"temperature": 20, "twice": "2*temperature", "unused": "tr(stress)"}
    with pytest.raises(InputError, match=r"constants\.temperature: this name already has"):
        case_of({"problem": " Boussinesq", "constants": constants}, "")
    case = case_of({"problem": "biot", "constants": constants}, "")
    Values(case, NO_MESH, 2, None)
    assert case.resolved["constants"]["twice"] == 40


def test_law_variable_outside_a_law_is_not_called_unknown():
    case = case_of({"problem": "boussinesq", "material": {"buoyancy": "temperature"}}, "")
    with pytest.raises(InputError, match="'temperature' cannot be used here"):
        Values(case, NO_MESH, 2, None).read(case.section("material"), "buoyancy")


def test_optional_table_belongs_to_its_system_and_keeps_its_names():
    tables = {"WELL": {"North": {"RATE": 1}}}
    case = case_of({"problem": "biot"} | tables, "")
    assert read_system(case) == "biot"
    assert case.as_typed["well"] == {"North": {"rate": 1}}
    with pytest.raises(InputError, match=r"elasticity has no \[well\]; only biot does"):
        read_system(case_of({"problem": "elasticity"} | tables, ""))
