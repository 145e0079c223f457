"""Small networks in private namespaces, for the live tests and the demo. Needs root and only the standard library."""

from .capture import Capture, label_stack
from .chain import Chain
from .function import Firewall, Mirror
from .host import Host, Interface
from .network import Lab
from .node import ROOT, Domain, Node, binary
from .process import Process, run, wait_for
from .traffic import UdpFlows, listen, transfer

__all__ = [
    "ROOT",
    "Capture",
    "Chain",
    "Domain",
    "Firewall",
    "Host",
    "Interface",
    "Lab",
    "Mirror",
    "Node",
    "Process",
    "UdpFlows",
    "binary",
    "label_stack",
    "listen",
    "run",
    "transfer",
    "wait_for",
]
