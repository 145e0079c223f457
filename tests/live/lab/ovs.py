"""Open vSwitch with its userspace datapath, as an independent peer."""

from .host import Host
from .process import Argument


class OpenVswitch:
    """Its database, sockets and logs are in the host's folder."""

    def __init__(self, host: Host) -> None:
        self.host = host
        self._env = ["env", *(f"OVS_{kind}DIR={host.folder}" for kind in ("RUN", "LOG", "DB", "SYSCONF"))]
        self.run("ovsdb-tool", "create")
        database = host.start(*self._env, "ovsdb-server", f"--remote=punix:{host.folder}/db.sock")
        database.wait_until((host.folder / "db.sock").exists, "the database's socket")
        self.vsctl("--retry --no-wait init")
        host.start(*self._env, "ovs-vswitchd", "--pidfile")

    def run(self, *command: Argument, stdin: str = "") -> str:
        return self.host.run(*self._env, *command, stdin=stdin).stdout

    def vsctl(self, arguments: str) -> None:
        self.run("ovs-vsctl", *arguments.split())

    def add_bridge(self, name: str, *ports: str) -> None:
        """A learning switch, until it is given flows."""
        self.vsctl(f"add-br {name} -- set bridge {name} datapath_type=netdev")
        for port in ports:
            self.vsctl(f"add-port {name} {port}")

    def add_flows(self, bridge: str, *flows: str) -> None:
        self.run("ovs-ofctl", "-OOpenFlow13", "add-flows", bridge, "-", stdin="\n".join(flows))
