"""Solving in a child process, which can be killed.

Clarabel's set-up takes minutes on a large program. It heeds no time limit, and it holds the
interpreter's lock, which would silence a worker's heartbeat.
"""

import math
import os
import signal
import sys
from multiprocessing.connection import Connection, Pipe
from subprocess import DEVNULL, Popen
from threading import Thread

from underlay.errors import SolverFailed
from underlay.solvers.deadline import Deadline
from underlay.solvers.problem import Outcome, Problem, Solution
from underlay.solvers.reference.sinr_terms import full_power

POLL_S = 0.05  # how often the deadline and cancellation are checked
READY = "ready"


def solve_apart(problem: Problem, deadline: Deadline) -> Solution:
    """Solve in a child. It sends each improvement, marked as out of time, then the final answer."""
    best = Solution(full_power(problem), Outcome.OUT_OF_TIME, 0)
    pipe, far_end = Pipe()
    # Not multiprocessing's own Process: a Celery worker may not start one.
    with far_end:
        child = Popen(
            [sys.executable, "-Pc", f"from {__name__} import _serve; _serve({far_end.fileno()})"],
            stdin=DEVNULL,
            pass_fds=[far_end.fileno()],
            env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)},
        )
    try:
        while best.outcome is Outcome.OUT_OF_TIME and not deadline.passed():
            if not pipe.poll(POLL_S):
                continue
            message = pipe.recv()
            if isinstance(message, SolverFailed):
                raise message
            if message == READY:  # sending any sooner could block past the deadline
                pipe.send(problem)
            else:
                best = message
    except (EOFError, OSError):
        raise SolverFailed(
            f"The reference method's process ended with the status {child.wait()}, "
            'perhaps for lack of memory. Use "solver": "native", which needs far less.'
        ) from None
    finally:
        child.kill()
        child.wait()
        pipe.close()
    return best


def _serve(descriptor: int) -> None:
    for number in (signal.SIGINT, signal.SIGTERM):
        signal.signal(number, signal.SIG_IGN)  # the parent decides whether the solve may finish
    from underlay.solvers.reference.methods import ReferenceSolve

    def end_with_parent() -> None:
        pipe.poll(None)
        os._exit(1)

    pipe = Connection(descriptor)
    pipe.send(READY)
    problem = pipe.recv()
    Thread(target=end_with_parent, daemon=True).start()
    try:
        pipe.send(ReferenceSolve(problem, Deadline(math.inf), pipe.send).run())
    except SolverFailed as failure:
        pipe.send(failure)
