"""An editable install of release 0.1.0 imports the command from here."""

from threefold.studies.cli.main import main, run_script

__all__ = ["main", "run_script"]
