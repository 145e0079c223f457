"""Small networks in private namespaces, for the live tests and the demo. Needs root and only the standard library."""

from .boxes import BridgeIps, GeneveBox, StatefulBox, TsharkIds, invalid_at
from .capture import Capture, label_stack
from .chain import Chain
from .connections import Connections
from .function import Firewall, Mirror
from .host import Host, Interface
from .network import Lab
from .node import ROOT, Domain, Node, binary
from .process import Process, run, wait_for
from .site import Site
from .traffic import UdpFlows, family, listen, transfer

__all__ = [
    "ROOT",
    "BridgeIps",
    "Capture",
    "Chain",
    "Connections",
    "Domain",
    "Firewall",
    "GeneveBox",
    "Host",
    "Interface",
    "Lab",
    "Mirror",
    "Node",
    "Process",
    "Site",
    "StatefulBox",
    "TsharkIds",
    "UdpFlows",
    "binary",
    "family",
    "invalid_at",
    "label_stack",
    "listen",
    "run",
    "transfer",
    "wait_for",
]
