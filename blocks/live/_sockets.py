"""Small things about sockets that several transports need."""

import socket
from typing import Any

from sinetrack.runtime import InputError

from ._addresses import Address


def resolve(address: Address, kind: socket.SocketKind) -> tuple[socket.AddressFamily, Any]:
    """Family and socket address. IPv4 comes first, as a sender to "localhost" mostly uses it."""
    try:
        found = socket.getaddrinfo(address.host, address.port, type=kind)
    except socket.gaierror as error:
        raise InputError(f'cannot find the host "{address.host}": {error.strerror}') from None
    family, _, _, _, where = min(found, key=lambda entry: entry[0] != socket.AF_INET)
    return family, where


def keep_alive(connection: socket.socket) -> None:
    """Notice within about 10 s a peer that lost power, and so never closed the connection."""
    connection.setsockopt(socket.SOL_SOCKET, socket.SO_KEEPALIVE, 1)
    for name, value in (("TCP_KEEPIDLE", 4), ("TCP_KEEPINTVL", 2), ("TCP_KEEPCNT", 3)):
        if hasattr(socket, name):
            connection.setsockopt(socket.IPPROTO_TCP, getattr(socket, name), value)
