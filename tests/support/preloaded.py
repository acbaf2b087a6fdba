"""What the process behind `support.forks` loads, once."""

import pytest  # noqa: F401  Each fork imports the parent's main module, which is pytest's.

import streamcpd_connectors.cli
import streamcpd_connectors.kafka.worker  # noqa: F401
from streamcpd._warm_up import warm_up

warm_up(incidents=True)
