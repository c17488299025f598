"""The Biot paper's examples, and Biot case files."""

from threefold.studies.inputs.systems import System

SYSTEM = System(tables=("well", "initial", "time"), tables_of_names=("well",))
