"""Ways of typing numbers that neither TOML nor an expression takes, each with its cure."""

import re

_CURES = {
    r"[\d.] *\t\s*[-+.]?\d": "put commas between numbers, not tabs: a table is [[0, 1], [10, 2]]",
    r"(?<![\w.])[\d.]+[dD][-+]?\d+\b": "write an exponent with e, not d, as in 1e-3",
    r"(?<![\w.])[\d.]+(\s+|['\N{RIGHT SINGLE QUOTATION MARK}])\d": (
        "write a number without spaces or separators, as in 10000, and a comma between two"
    ),
}


def cures_for(text: str) -> list[str]:
    """Returns advice for each such mistake that `text` seems to have, the likeliest first."""
    return [cure for sign, cure in _CURES.items() if re.search(sign, text[:1000])]
