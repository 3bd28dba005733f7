"""A supervised process that is restarted when it dies and never outlives its supervisor."""

import logging
import os
import signal
import subprocess
import time
from collections.abc import Sequence
from contextlib import suppress

log = logging.getLogger(__name__)

# A shell that leads the child's process group, and kills it when the supervisor's pipe closes.
# That reaches grandchildren too, and works when the supervisor gets SIGKILL.
TETHER = ["/bin/sh", "-c", "trap '' HUP INT TERM; read _; kill -s KILL 0"]
STEADY_S = 10.0  # A child that dies sooner than this is restarted after a growing pause.
LONGEST_PAUSE_S = 2.0


class Child:
    def __init__(
        self, name: str, command: Sequence[str], env: dict[str, str], fds: Sequence[int] = ()
    ) -> None:
        self.name = name
        self._command, self._env, self._fds = command, env, fds
        self._asked_to_stop = False
        self._pause_s = 0.0
        self._restart_at: float | None = None
        self._start()

    def _start(self) -> None:
        self._tether = subprocess.Popen(TETHER, stdin=subprocess.PIPE, process_group=0)
        self._process = subprocess.Popen(
            self._command,
            env=self._env,
            stdin=subprocess.DEVNULL,
            pass_fds=self._fds,
            process_group=self._tether.pid,
        )
        self._started_at = time.monotonic()

    def restart_if_dead(self) -> int | None:
        """Call it often, as a restart may be put off. Returns the status if it has just died."""
        now = time.monotonic()
        if self._restart_at is not None:
            if now >= self._restart_at:
                self._restart_at = None
                self._start()
            return None
        if self._process.poll() is None and self._tether.poll() is None:
            return None
        status = self._reap()
        log.warning("child died, restarting it", extra={"child": self.name, "status": status})
        flapping = now - self._started_at < STEADY_S
        self._pause_s = min(2 * self._pause_s + 0.1, LONGEST_PAUSE_S) if flapping else 0.0
        self._restart_at = now + self._pause_s
        return status

    def ask_to_stop(self) -> None:
        if not self._asked_to_stop:
            self._asked_to_stop = True
            self._process.terminate()

    def stop(self, within_s: float) -> None:
        if self._restart_at is None:
            self.ask_to_stop()
            with suppress(subprocess.TimeoutExpired):
                self._process.wait(within_s)
            self._reap()

    def _reap(self) -> int:
        with suppress(ProcessLookupError, PermissionError):
            os.killpg(self._tether.pid, signal.SIGKILL)
        self._tether.communicate()
        return self._process.wait()
