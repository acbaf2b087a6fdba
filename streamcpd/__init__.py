"""Change-point detection from pairwise distances."""

from streamcpd._events import ChangeEvent, FeatureChange
from streamcpd._fleet import Fleet
from streamcpd._incidents.notices import Incident, Member
from streamcpd._monitor import Monitor
from streamcpd._offline.scan import ScanResult, scan
from streamcpd._offline.segment import segment
from streamcpd._plot import plot

__all__ = [
    "ChangeEvent",
    "FeatureChange",
    "Fleet",
    "Incident",
    "Member",
    "Monitor",
    "ScanResult",
    "plot",
    "scan",
    "segment",
]
