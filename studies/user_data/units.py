"""Units of measurement, by Pint. It is slow to load, so only a case that names a unit does."""

import re
from dataclasses import dataclass
from functools import cache
from typing import Any

from threefold.studies.formulas.algebra import FormulaError

WORD = r"(?:%|°[CF]?|[^\W\d_⁰¹²³⁴-⁹]+(?:(?:_|2)[^\W\d_⁰¹²³⁴-⁹]+)*)"
POWER = r"(?:(?:\^|\*\*)(?:-?\d|\(-?\d\))|⁻?[¹²³⁴]|[2-4])(?![\d.])"
_UNIT = re.compile(rf"(?:1 ?(?=/))?(?:(?>{WORD}|\))(?:{POWER})?|[*/(·. ])+")
_LONGEST = 60
# Pint lacks the first three, and takes D for the debye.
_DEFINED = ("psf = lbf / ft**2", "ksf = 1000 * psf", "pcf = lbf / ft**3")
_DARCY = re.compile(r"\b([mµμun]?)D\b")
_MECHANICAL = {"[length]", "[mass]", "[time]", "[temperature]", "[substance]"}
_USUAL: tuple[str, ...] = (
    "Pa",
    "kPa",
    "MPa",
    "GPa",
    "N",
    "kN",
    "MN",
    "mD",
    "cP",
    "mm",
    "km",
    "kg",
    "day",
    "degC",
)
_USUAL += ("hPa", "bar", "psi", "psf", "ksf", "cm", "ft", "inch", "minute", "hour", "week", "year")


class DimensionError(FormulaError):
    """A value has a unit that does not suit its key."""


@dataclass(frozen=True)
class Unit:
    """A number in this unit, times `factor` and plus `offset`, is SI. `label` is as typed."""

    label: str = ""
    factor: float = 1.0
    offset: float = 0.0

    def to_si(self, value: Any) -> Any:
        return value * self.factor + self.offset

    def from_si(self, value: Any) -> Any:
        return (value - self.offset) / self.factor

    def shown(self, value: float, digits: int = 6) -> str:
        """A value that is in SI, as text in this unit, such as "2.5 day"."""
        return f"{self.from_si(value):.{digits}g} {self.label}".strip()

    def heading(self, name: str) -> str:
        """A quantity's name with this unit, as in "pressure [kPa]"."""
        return f"{name} [{self.label}]" if self.label else name

    @property
    def dimension(self) -> Any:
        """Pint's powers of length, mass and so on, which can be multiplied and compared."""
        return _parsed(self.label).dimensionality

    @property
    def is_angle(self) -> bool:
        return str(_registry().get_base_units(_parsed(self.label))[1]) == "radian"


@cache
def unit(text: str) -> Unit:
    """Reads a unit, such as "kN/m^3". Raises a `FormulaError` if it is none."""
    label = " ".join(text.split())
    one, zero = (_registry().Quantity(x, _parsed(label)).to_base_units().m for x in (1.0, 0.0))
    return Unit(label, tidied(one - zero), tidied(zero))


def is_unit(text: str) -> bool:
    try:
        return bool(unit(text).label)
    except FormulaError:
        return False


def usual_unit(word: str) -> str | None:
    """The common unit that a word may mean, in any letter case and in the plural too."""
    return next((name for name in _USUAL if name.lower() == word.lower().removesuffix("s")), None)


def check_dimension(dimension: Any, wanted: str, typed: str) -> None:
    """Refuses a value, which the user has `typed`, unless it has the dimension of `wanted`."""
    if dimension != Unit(wanted).dimension:
        needed = f"that of {wanted}" if wanted else "none"
        raise DimensionError(f"{typed[:80]!r} has the wrong dimension; it needs {needed}")


def tidied(value: float) -> float:
    """Drops the rounding error of a conversion, so that 30 MPa is exactly 3e7."""
    return float(f"{value:.14g}")


@cache
def _parsed(label: str) -> Any:
    from pint import PintError

    if not label:
        return _registry().dimensionless
    spelt = re.sub(r"(?<=[^\W\d])([2-4])\b", r"^\1", _DARCY.sub(r"\1darcy", label))
    spelt = re.sub(r"^/", "1/", spelt.replace(".", "*"))
    if len(label) <= _LONGEST and _UNIT.fullmatch(label) and _is_well_formed(label):
        try:
            parsed = _registry().parse_units(spelt)
            if set(parsed.dimensionality) <= _MECHANICAL:
                return parsed
        except (PintError, ValueError, TypeError):
            pass
    meant = usual_unit(label)
    advice = f"did you mean {meant}?" if meant else "write one as in kPa, m/day or kN/m^3"
    raise FormulaError(f"{label[:_LONGEST]!r} is not a known unit; {advice}")


def _is_well_formed(label: str) -> bool:
    """Whether its brackets match, and each of its operators is followed by a factor."""
    plain, count = re.sub(POWER, "", label), 1
    while count:
        plain, count = re.subn(r"\( *(\w[^()]*[^()*/·. ]|\w) *\)", r" \1 ", plain)
    return not re.search(r"[()]|[*/·.] *([*/·.]|$)|^ *[*·.]", plain)


@cache
def _registry() -> Any:
    from pint import UnitRegistry

    registry: Any = UnitRegistry()
    for definition in _DEFINED:
        registry.define(definition)
    return registry
