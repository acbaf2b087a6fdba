"""Messages for people. They go to standard error, so standard output holds only events."""

import gc
import sys


def printable(text: str) -> str:
    """Spell out control characters, so that a key or a cell cannot drive the terminal."""
    if text.isprintable():
        return text
    return "".join(c if c.isprintable() else c.encode("unicode_escape").decode() for c in text)


def say(message: str) -> None:
    """Write one line to standard error."""
    print(printable(message), file=sys.stderr, flush=True)


def load_kernels(incidents: bool = False) -> None:
    """Load the engine's compiled code, and explain the wait if it has to be compiled first."""
    from streamcpd._internals import warm_up

    warm_up(
        lambda: say("compiling the detector for this machine; later runs start at once"), incidents
    )
    gc.freeze()  # What is loaded now stays, and need not be searched for garbage.
