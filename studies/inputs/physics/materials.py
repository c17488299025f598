"""Material values that several studies read from --set."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from threefold.studies.inputs.section import REQUIRED, Section

ELASTIC_KEYS = ("young", "poisson", "lame", "shear")


def elastic_constants(section: Section, defaults: Mapping[str, Any]) -> tuple[float, float]:
    """lame and shear. `defaults` has those, or young and poisson, or nothing."""
    default = dict.fromkeys(ELASTIC_KEYS, REQUIRED) | dict(defaults)
    if "young" in defaults:
        default["lame"], default["shear"] = lame_and_shear(default["young"], default["poisson"])
    engineering = [key for key in ("young", "poisson") if key in section]
    if not engineering:
        if default["shear"] is REQUIRED and "lame" not in section and "shear" not in section:
            raise section.error(None, "needs young and poisson, or lame and shear")
        shear = section.positive("shear", default["shear"])
        lame = section.number("lame", default["lame"])
        if 3 * lame + 2 * shear <= 0:
            raise section.error("lame", f"{lame:g} gives a bulk modulus that is not positive")
        return lame, shear
    for key in ("lame", "shear"):
        section.one_of(engineering[0], key)
    young = section.positive("young", default["young"])
    poisson = section.number("poisson", default["poisson"])
    if not -1 < poisson < 0.5:
        raise section.error("poisson", f"must lie above -1 and below 0.5, not {poisson:g}")
    return lame_and_shear(young, poisson)


def lame_and_shear(young: Any, poisson: Any) -> tuple[Any, Any]:
    return young * poisson / ((1 + poisson) * (1 - 2 * poisson)), young / (2 * (1 + poisson))


def number_or_law(section: Section, key: str, law: str | float) -> str | float:
    """A positive number, which replaces the study's own law. That is text, for the reader."""
    return section.positive(key) if key in section else law


def tensor_or_law(section: Section, key: str, dimension: int, law: Any) -> Any:
    """The same, but it may also be a tensor that is positive definite."""
    if key not in section or not isinstance(section.raw(key), list):
        return number_or_law(section, key, law)
    tensor = section.numbers(key, [dimension, dimension])
    if np.linalg.eigvalsh(np.add(tensor, np.transpose(tensor))).min() <= 0:
        raise section.error(key, f"must be positive definite, and {tensor} is not")
    return tensor
