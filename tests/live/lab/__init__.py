"""Small networks in private namespaces, for the live tests and the demo. Needs root and only the standard library."""

from .capture import Capture, label_stack
from .chain import Chain
from .function import Mirror
from .host import Host, Interface
from .network import Lab
from .node import ROOT, Domain, Node, binary
from .process import Process, run, wait_for
from .traffic import UdpFlows, transfer

__all__ = [
    "ROOT",
    "Capture",
    "Chain",
    "Domain",
    "Host",
    "Interface",
    "Lab",
    "Mirror",
    "Node",
    "Process",
    "UdpFlows",
    "binary",
    "label_stack",
    "run",
    "transfer",
    "wait_for",
]
