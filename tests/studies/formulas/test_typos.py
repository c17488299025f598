"""Numbers and rows that are typed or pasted wrongly are refused with their cause and place."""

from pathlib import Path

import pytest

from cases import sealed_square
from threefold.problems.support.errors import InputError
from threefold.studies.inputs.case_file import parse_case

TIME = {"end": 1, "step": 1}
TYPOS = {
    "2.5D+04": "exponent with e, not d",
    "1d-3": "exponent with e, not d",
    "25 000": "without spaces or separators",
    "25\N{NARROW NO-BREAK SPACE}000.5": "without spaces or separators",
    "25'000": "without spaces or separators",
}


@pytest.mark.parametrize("typed", TYPOS)
def test_number_gets_its_cause_in_a_file_and_in_quotes(typed):
    with pytest.raises(InputError, match=f"line 2.*{TYPOS[typed]}"):
        parse_case(f"[material]\nyoung = {typed}\n", Path("case.toml"), [])
    with pytest.raises(InputError, match=f"material.young: .*{TYPOS[typed]}"):
        sealed_square(material={"young": typed})


@pytest.mark.parametrize(
    "rows", ["[\n0\t1\n10\t-2\n]", "[\n[0\t1],\n[10\t2]]", "\n0\t1\n10\t2\n", "[[0, 1],\n1.5\t2e3]"]
)
def test_rows_pasted_with_tabs_get_their_cause(rows):
    with pytest.raises(InputError, match="commas between numbers, not tabs"):
        parse_case(f"[source.fluid]\ntable = {rows}\n", Path("case.toml"), [])


@pytest.mark.parametrize(
    ("row", "cause"),
    [
        ([411], r"pairs, not \[411\]"),
        ([411, "n/a"], "'n' is unknown"),
        ([41.1, 0], "41.1 follows 410"),
        ([411, [0, 1]], "all of one kind"),
        ([411, "3 500"], "without spaces"),
    ],
)
def test_bad_row_of_a_long_table_is_named(row, cause):
    rows = [row if time == 411 else [time, 0] for time in range(1, 900)]
    with pytest.raises(InputError, match=f"source.fluid: in row 411 of the table, .*{cause}"):
        sealed_square(source={"fluid": {"table": rows}}, time=TIME)


def test_bad_entry_of_other_long_lists_is_named():
    with pytest.raises(InputError, match=r"output.times: in entry 5, 'x' cannot be used"):
        sealed_square(time=TIME, output={"times": [1, 2, 3, 4, "x"]})
    with pytest.raises(InputError, match=r"time.steps: .* pair 3 is \[1.5, 1\]"):
        sealed_square(time={"steps": [[1, 1], [2, 1], [1.5, 1]]})
