"""The parameters that both ends of a link take."""

from collections.abc import Iterable
from pathlib import Path

from sinetrack.runtime import Block, InputError, ParameterError, param
from sinetrack.runtime.link.keys import read_keys
from sinetrack.runtime.link.port import Port, leaves_machine


class LinkEnd(Block):
    bind: str | None = param(None, "listen at tcp://HOST:PORT or ipc://PATH")
    connect: str | None = param(None, "or connect to such an address")
    key: Path | None = param(None, "this end's .key_secret file, from `sinetrack keygen`")
    peer: Path | list[Path] | None = param(None, "the other end's .key file; several if binding")
    insecure: bool = param(False, "allow plain text beyond loopback")

    def check(self) -> None:
        if (self.bind is None) == (self.connect is None):
            raise InputError('a link takes one of "bind" and "connect"')
        name = "connect" if self.bind is None else "bind"
        self.address: str = getattr(self, name)
        try:
            exposed = leaves_machine(self.address)
        except ValueError as error:
            raise ParameterError(name, f'"{name}" is {self.address!r}: {error}') from None
        self.peers = [self.peer] if isinstance(self.peer, Path) else self.peer or []
        if bool(self.key) != bool(self.peers):
            given = "key" if self.key else "peer"
            raise ParameterError(given, '"key" and "peer" go together: each end checks the other')
        if self.connect and len(self.peers) > 1:
            raise ParameterError("peer", "an end that connects has one peer")
        if exposed and not self.key and not self.insecure:
            raise ParameterError(
                name,
                f'{self.address} leaves loopback, so it needs "key" and "peer" (see `sinetrack '
                'keygen`), or "insecure: true" for plain text that anyone can read or feed',
            )

    def reads(self) -> Iterable[Path]:
        return [self.key, *self.peers] if self.key else []

    def open_port(self, limit: int) -> Port:
        keys = read_keys(self.key, self.peers) if self.key else None
        port = Port(bind=self.bind is not None, keys=keys, limit=limit)
        try:
            port.open(self.address)
        except InputError:
            port.close()
            raise
        return port
