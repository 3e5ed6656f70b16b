"""The address of this machine at which the nodes of a cluster can reach it."""

import socket
from collections.abc import Callable, Iterable
from contextlib import suppress
from ipaddress import ip_address

import psutil

_ANY_PORT = 9


def own_address(interface: str | None, nodes: Callable[[], Iterable[str]]) -> str:
    """That of the interface, or else of the host's name, or else the one that faces the nodes.

    Debian gives the host's name the address 127.0.1.1, which leads each node to itself. Loopback
    is right only if this machine is the only node. Raises OSError if there is no address.
    """
    if interface:
        return _of_interface(interface)
    with suppress(OSError):
        if not ip_address(named := socket.gethostbyname(socket.gethostname())).is_loopback:
            return named
    unreachable, listed = [], list(nodes())
    for node in listed:
        try:
            if not ip_address(facing := _facing(node)).is_loopback:
                return facing
        except OSError:
            unreachable.append(node)
    if unreachable or not listed:
        raise OSError(f"This machine has no route to {next(iter(unreachable), 'any node')}.")
    return "127.0.0.1"


def _of_interface(name: str) -> str:
    having = {
        interface: each.address
        for interface, addresses in psutil.net_if_addrs().items()
        for each in reversed(addresses)
        if each.family == socket.AF_INET
    }
    if name not in having:
        raise OSError(f"{name} has no IPv4 address here. These have one: {', '.join(having)}.")
    return having[name]


def _facing(node: str) -> str:
    """Connecting a UDP socket only looks up the route, and sends nothing."""
    with socket.socket(socket.AF_INET, socket.SOCK_DGRAM) as probe:
        probe.connect((node, _ANY_PORT))
        return str(probe.getsockname()[0])
