"""`submgr watch` as a child process, on a cluster of the lab."""

import os
import sys

from submgr_lab.cluster import Cluster

CONTROLS = {"unregisteredHosts": "127.0.0.0/8"}
"""What the operator needs in order to route indications to a watcher on this machine."""
COMMAND = (sys.executable, "-m", "submgr_operator", "watch")


def environment(cluster: Cluster) -> dict[str, str]:
    return {**os.environ, "KUBECONFIG": str(cluster.kubeconfig), "SUBMGR_LISTEN": "127.0.0.1:0"}
