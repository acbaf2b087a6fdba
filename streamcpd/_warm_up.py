"""Load the compiled kernels ahead of the first point."""

from collections.abc import Callable

from numba.core import event

from streamcpd._incidents.driver import loaded_kernel
from streamcpd._monitor import Monitor


class _FirstCompilation(event.Listener):
    def __init__(self, callback: Callable[[], None]) -> None:
        self._callbacks = [callback]

    def on_start(self, _: event.Event) -> None:
        if self._callbacks:
            self._callbacks.pop()()

    def on_end(self, _: event.Event) -> None:
        pass


def warm_up(
    on_compile: Callable[[], None] = lambda: None, incidents: bool = False, seasons: bool = False
) -> None:
    """Load the monitor's kernels, calling ``on_compile`` first if they must be compiled."""
    with event.install_listener("numba:compile", _FirstCompilation(on_compile)):
        monitor = Monitor()
        monitor.update_many([0.0] * 50 + [1.0] * 50)
        monitor.update(1.0)
        _ = Monitor.from_bytes(monitor.to_bytes()).score
        if seasons or incidents:
            Monitor(period=2).update_many([0.0, 1.0] * 25 + [9.0, 10.0] * 25)
        if incidents:
            loaded_kernel()
