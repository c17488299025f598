"""The unit of length of a STEP file, which Netgen does not tell."""

import re

# A prefix of the metre in STEP -> the unit's name, and its millimetres.
_METRIC = {
    "NANO": ("nm", 1e-6),
    "MICRO": ("µm", 1e-3),
    "MILLI": ("mm", 1.0),
    "CENTI": ("cm", 10.0),
    "DECI": ("dm", 100.0),
    "KILO": ("km", 1e6),
}


def unit_of(text: str) -> tuple[str, float]:
    """Returns the name of a STEP file's first unit of length, and its size in millimetres."""
    text = "".join(text.split())

    def entity(number: str) -> str:
        found = re.search(rf"#{number}=([^;]*)", text)
        return found[1] if found else ""

    def unit(definition: str) -> tuple[str, float]:
        if metric := re.search(r"SI_UNIT\(\.?([^,.]*)\.?,\.METRE\.\)", definition):
            return _METRIC.get(metric[1], ("m", 1e3))
        based = re.search(r"CONVERSION_BASED_UNIT\('([^']*)',#(\d+)\)", definition)
        if based and (measure := re.search(r"\(([\d.E+-]+)\)?,#(\d+)\)", entity(based[2]))):
            base = entity(measure[2])
            if base != definition:
                return based[1].lower(), float(measure[1]) * unit(base)[1]
        return "units", 1.0

    context = re.search(r"GLOBAL_UNIT_ASSIGNED_CONTEXT\(\(([#\d,]*)\)", text)
    definitions = map(entity, re.findall(r"\d+", context[1] if context else ""))
    return unit(next((each for each in definitions if "LENGTH_UNIT" in each), ""))
