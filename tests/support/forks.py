"""Runs the `streamcpd` command in forks of one process that has loaded the detector.

Loading takes seconds, and the tests start a hundred workers.
"""

import multiprocessing
import multiprocessing.forkserver
import os
import signal
import subprocess
import sys
from pathlib import Path
from unittest import mock

from support.poison import POISON, poison_monitors

_context = multiprocessing.get_context("forkserver")
_context.set_forkserver_preload(["support.preloaded"])


class Fork:
    """As much of ``subprocess.Popen`` as the tests use."""

    def __init__(self, arguments, log_path, env):
        # The server is a new interpreter, which must find `support` too.
        paths = filter(None, [str(Path(__file__).parents[1]), os.environ.get("PYTHONPATH")])
        with mock.patch.dict(os.environ, PYTHONPATH=os.pathsep.join(paths)):
            multiprocessing.forkserver.ensure_running()
        log_path.write_text("")
        given = arguments, log_path, dict(os.environ if env is None else env)
        self._process = _context.Process(target=_run, args=given, daemon=True)
        self._process.start()
        self.pid = self._process.pid

    def poll(self):
        return self._process.exitcode

    def wait(self, timeout=None):
        self._process.join(timeout)
        if self.poll() is None:
            raise subprocess.TimeoutExpired("streamcpd", timeout)
        return self.poll()

    def send_signal(self, number):
        if self.poll() is None:
            os.kill(self.pid, number)

    def terminate(self):
        self.send_signal(signal.SIGTERM)

    def kill(self):
        self.send_signal(signal.SIGKILL)


def _run(arguments, log_path, env):
    from streamcpd_connectors.cli import main

    with log_path.open("a") as log:
        os.dup2(log.fileno(), 1)
        os.dup2(log.fileno(), 2)
    os.environ.clear()
    os.environ.update(env)
    if POISON in env:
        poison_monitors(float(env[POISON]))
    sys.argv = ["streamcpd", *arguments]
    main()
