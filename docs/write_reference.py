"""Writes reference.md from the public names' docstrings: ./run python docs/write_reference.py"""

import dataclasses
import inspect
import re
from importlib import import_module
from pathlib import Path

ROOT = Path(__file__).parents[1]
SYSTEMS = sorted(path.parent.name for path in ROOT.glob("problems/*/formulation.py"))
PACKAGES = [f"threefold.{name}" for name in ("problems", "solvers", "studies")]
PACKAGES += [f"threefold.studies.{name}" for name in SYSTEMS]
INTRODUCTION = """# Reference

These names are the public interface, and will keep working. Everything else may change.
[Python](python.md) shows them in use. This page is written from the docstrings, by
`./run python docs/write_reference.py`.
"""
SHARED = "Every system's study"


def sections(docstring):
    """The opening text, and that under each heading such as Args."""
    opening, *others = re.split(r"^(Args|Attributes|Returns):\n", docstring, flags=re.MULTILINE)
    return opening.strip(), dict(zip(others[::2], others[1::2], strict=True))


def entries(section):
    """Each name of a section, with its text on one line."""
    _, *parts = re.split(r"^    (\w+): ", section, flags=re.MULTILINE)
    return dict(zip(parts[::2], (" ".join(text.split()) for text in parts[1::2]), strict=True))


def default_of(parameter):
    if parameter.default is parameter.empty:
        return "required"
    is_empty = parameter.default in (None, ()) or repr(parameter.default) == "<factory>"
    return "" if is_empty else f"`{parameter.default!r}`".replace("'", '"')


def described(thing):
    """Its docstring in Markdown, with a table of the arguments that it explains."""
    opening, others = sections(inspect.cleandoc(thing.__doc__))
    paragraphs = [opening]
    if "Args" in others:
        parameters = inspect.signature(thing).parameters
        rows = [
            f"| `{name}` | {default_of(parameters[name])} | {text} |"
            for name, text in entries(others["Args"]).items()
        ]
        paragraphs.append("\n".join(["| argument | default | meaning |", "|---|---|---|", *rows]))
    if "Returns" in others:
        paragraphs.append(f"Returns: {' '.join(others['Returns'].split())}")
    attributes = entries(others.get("Attributes", ""))
    return paragraphs + [f"**`{name}`**: {text}" for name, text in attributes.items()]


def call(name, thing):
    """A short signature. Arguments that must be given by keyword are left to the table."""
    parameters = [p for p in inspect.signature(thing).parameters.values() if p.name != "self"]
    words = [p.name for p in parameters if p.kind is not p.KEYWORD_ONLY]
    return f"{name}({', '.join(words + ['**keywords'] * (len(words) < len(parameters)))})"


def entry(name, thing):
    is_error = inspect.isclass(thing) and issubclass(thing, Exception)
    signature = [] if is_error else [f"`{call(name, thing)}`"]
    paragraphs = [f"### {name}", *signature, *described(thing)]
    if inspect.isclass(thing) and dataclasses.is_dataclass(thing.__base__):
        paragraphs.append(f"It also takes the arguments of [every system's study]({link(SHARED)}).")
    for own, member in vars(thing).items() if inspect.isclass(thing) else ():
        if not own.startswith("_") and isinstance(member, property):
            paragraphs.append(f"**`{own}`**: {inspect.getdoc(member)}")
        elif not own.startswith("_") and inspect.isfunction(member):
            first, *rest = described(member)
            paragraphs += [f"**`{call(own, member)}`**: {first}", *rest]
    return paragraphs


def link(heading):
    return "#" + heading.lower().replace("'", "").replace(" ", "-")


def reference():
    from threefold.studies.inputs.system_study import SystemStudy

    index, paragraphs = ["| from | names |", "|---|---|"], []
    for package in map(import_module, PACKAGES):
        names = sorted(package.__all__, key=str.lower)
        links = ", ".join(f"[`{name}`]({link(name)})" for name in names)
        index.append(f"| `{package.__name__}` | {links} |")
        paragraphs.append(f"## {package.__name__}")
        paragraphs += [each for name in names for each in entry(name, getattr(package, name))]
    paragraphs += [f"## {SHARED}", *described(SystemStudy)]
    return "\n\n".join([INTRODUCTION.strip(), "\n".join(index), *paragraphs]) + "\n"


if __name__ == "__main__":
    (ROOT / "docs" / "reference.md").write_text(reference(), encoding="utf-8")
