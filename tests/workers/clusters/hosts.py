"""Hosts made of network namespaces, joined by a bridge that leads nowhere else."""

import subprocess
import uuid

from tests.helpers import need
from tests.processes import must_work


class Hosts:
    """The bridge has a namespace too, so the machine's own network is never touched."""

    def __init__(self, *names):
        self._names, self._prefix, self._made = names, f"mprk-{uuid.uuid4().hex[:8]}", []

    def __enter__(self):
        need("ip")
        try:
            self._make("switch")
            self._ip("switch", "link add name hub type bridge", "link set dev hub up")
            for name in self._names:
                self._make(name)
                peer = f"peer name eth0 netns {self._prefix}-{name}"
                self._ip("switch", f"link add name {name} type veth {peer}")
                self.connect(name)
                self._ip(name, f"address add {self.address(name)}/24 dev eth0", "link set eth0 up")
        except BaseException:
            self.__exit__()
            raise
        return self

    def __exit__(self, *error):
        for namespace in self._made:
            left = subprocess.check_output(["ip", "netns", "pids", namespace], text=True).split()
            subprocess.run(["kill", "-KILL", *left], capture_output=True)
            subprocess.run(["ip", "netns", "delete", namespace], check=True)

    def address(self, name):
        return f"10.77.0.{self._names.index(name) + 1}"

    def on(self, name):
        """The start of a command that runs on that host."""
        return ["ip", "netns", "exec", f"{self._prefix}-{name}"]

    def cut(self, name):
        """Packets vanish, and neither end is told."""
        self._ip("switch", f"link set dev {name} nomaster")

    def connect(self, name):
        self._ip("switch", f"link set dev {name} master hub up")

    def _make(self, name):
        must_work("ip", "netns", "add", f"{self._prefix}-{name}")
        self._made.append(f"{self._prefix}-{name}")
        self._ip(name, "link set lo up")

    def _ip(self, name, *commands):
        for command in commands:
            must_work("ip", "-netns", f"{self._prefix}-{name}", *command.split())
