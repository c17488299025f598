import os
import signal
import subprocess
import sys

# In a process of its own, which has no other thread that the signal could go to.
STARTING = """
import os, signal
from threefold.studies.runs.stopping import StopRequests
stops = StopRequests()
with stops.listening(None):
    with stops.starting_petsc():
        signal.signal(signal.SIGTERM, signal.SIG_DFL)
        {}
    {}
print(stops.pending)
"""


def test_sigterm_is_a_request_to_stop_though_petsc_has_taken_it():
    """PETSc installs a handler that ends the process, unless it is built with Open MPI."""
    kill = f"os.kill(os.getpid(), {int(signal.SIGTERM)})"
    for during, after in [(kill, "pass"), ("pass", kill)]:
        words = [sys.executable, "-c", STARTING.format(during, after)]
        done = subprocess.run(words, capture_output=True, text=True, env=dict(os.environ))
        assert (done.returncode, done.stdout) == (0, "True\n")
