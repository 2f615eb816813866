"""A simulated RIC and RAN on real sockets: E2 Termination and nodes, Routing Manager, E2 Manager and xApps."""

from submgr_lab.ric.assembly import Ports, Ric, node_name
from submgr_lab.ric.node import E2Node, Script
from submgr_lab.ric.xapp import Xapp
from submgr_lab.waiting import until

__all__ = ["E2Node", "Ports", "Ric", "Script", "Xapp", "node_name", "until"]
