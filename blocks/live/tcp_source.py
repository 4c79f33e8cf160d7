import socket

from sinetrack.runtime import param

from ._addresses import split
from ._bytes import READ_BYTES, ByteSource
from ._sockets import keep_alive, resolve
from ._source import CONNECT_SECONDS


class TcpSource(ByteSource):
    """Connect to a TCP server, and read raw samples or lines of text.

    It connects again when the connection ends; the time in between is a gap.
    """

    lossless = True

    address: str = param(doc="tcp://HOST:PORT")

    def check(self) -> None:
        super().check()
        self._peer = split(self.address, "tcp")

    def receive(self) -> None:
        if not self._was_connected:
            resolve(self._peer, socket.SOCK_STREAM)  # a misspelt name is not worth waiting for
        peer = self._peer.host, self._peer.port
        with socket.create_connection(peer, CONNECT_SECONDS) as connection:
            keep_alive(connection)
            self.connected()
            while not self._stop.is_set():
                if self.readable(connection):
                    if not (data := connection.recv(READ_BYTES)):
                        raise ConnectionError("the sender closed the connection")
                    self.heard()
                    self._decoder.feed(data)
