"""Tells an error that every rank has from one that only some have, without waiting for ever.

It imports nothing slow, because the command line also uses it for errors in its arguments.
"""

import time

from mpi4py import MPI

# The seconds that a rank with an error waits for the others to have one too.
_PATIENCE = 10.0
_TAG = 32_003  # any that nothing else sends with


class RankError(Exception):
    """An error that only some ranks have. The others may be waiting, so the job must be aborted."""


def failed_everywhere(comm: MPI.Comm) -> bool:
    """Tells a rank that has an error whether all the others soon call this too.

    The others may be waiting in any collective call, so this uses only point-to-point messages.
    """
    deadline = time.monotonic() + _PATIENCE

    def hears_from(rank: int) -> bool:
        while not comm.Iprobe(rank, _TAG):
            if time.monotonic() > deadline:
                return False
            time.sleep(0.01)
        comm.Recv(bytearray(), rank, _TAG)
        return True

    if comm.rank > 0:
        comm.Isend(b"", 0, _TAG).Free()
        return hears_from(0)
    others = range(1, comm.size)
    if not all(map(hears_from, others)):
        return False
    for rank in others:
        comm.Send(b"", rank, _TAG)
    return True


def to_raise(comm: MPI.Comm, error: Exception) -> Exception:
    """Chooses the exception to raise for an error that other ranks may or may not have.

    If all have one, they all get rank 0's, so that they go on alike. If not, it is a `RankError`.
    """
    if failed_everywhere(comm):
        return comm.bcast(error)
    return RankError(f"rank {comm.rank}: {error}")
