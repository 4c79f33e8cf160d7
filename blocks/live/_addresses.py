"""Which block serves an address, and the parts of an address. Light enough for ``--help``."""

import re
from typing import Any, NamedTuple
from urllib.parse import urlsplit

from sinetrack.runtime.errors import InputError, suggest

SOURCES = {
    "tcp": "tcp_source",
    "udp": "udp_source",
    "mqtt": "mqtt_source",
    "mqtts": "mqtt_source",
    "gnuradio+pull": "gnuradio_source",
    "gnuradio+sub": "gnuradio_source",
}
SINKS = {
    "mqtt": "mqtt_sink",
    "mqtts": "mqtt_sink",
    "gnuradio+push": "gnuradio_sink",
    "gnuradio+pub": "gnuradio_sink",
}
DEFAULT_PORTS = {"mqtt": 1883, "mqtts": 8883}
_SCHEME = re.compile(r"([A-Za-z][A-Za-z0-9+]+)://")


def source_for(address: str, options: dict[str, Any]) -> tuple[str, dict[str, Any]] | None:
    """The block type and parameters for a live input; None for the path of a file."""
    if address == "-":
        return "stdin_source", dict(options)
    if address.startswith("serial:"):
        device = address.removeprefix("serial:").removeprefix("//")
        if not device:
            raise InputError('"serial:" needs a device, such as serial:/dev/ttyUSB0')
        return "serial_source", {"device": device, **options}
    if address.startswith("audio:"):
        return "sound_card_source", {"device": address.removeprefix("audio:"), **options}
    block = _block_for(address, SOURCES, "input")
    return (block, {"address": address, **options}) if block else None


def sink_for(address: str) -> tuple[str, dict[str, Any]] | None:
    """The block type and parameters for a live output; None for the path of a file."""
    block = _block_for(address, SINKS, "output")
    return (block, {"address": address}) if block else None


def _block_for(address: str, blocks: dict[str, str], role: str) -> str | None:
    if not (match := _SCHEME.match(address)):
        return None
    if (scheme := match[1].lower()) not in blocks:
        raise InputError(f'"{scheme}://" is no kind of {role}{suggest(scheme, blocks)}')
    split(address, scheme)  # before any other message can quote a password in it
    return blocks[scheme]


class Address(NamedTuple):
    scheme: str
    host: str
    port: int
    topic: str

    @property
    def place(self) -> str:
        return f"[{self.host}]:{self.port}" if ":" in self.host else f"{self.host}:{self.port}"


def split(address: str, *schemes: str) -> Address:
    """The parts of SCHEME://HOST:PORT/TOPIC. No host means loopback, and * every interface."""
    scheme, _, rest = address.partition("://")
    place, _, topic = rest.partition("/")  # a topic may hold # and ?, so it is no URL path
    scheme = scheme.lower()
    if "@" in place:  # not quoted back: it may hold a password
        raise InputError(
            "an address holds no user or password; for MQTT set "
            "SINETRACK_MQTT_USERNAME and SINETRACK_MQTT_PASSWORD"
        )
    if scheme not in schemes:
        forms = " or ".join(f"{name}://" for name in schemes)
        raise InputError(f'the address "{address}" must begin with {forms}')
    try:
        parts = urlsplit(f"//{place}")
        host, port = parts.hostname or "127.0.0.1", parts.port
        host.encode("idna")
    except ValueError:
        raise InputError(
            f'"{address}": "{place}" is not HOST:PORT with a port up to 65535'
        ) from None
    if port is None:
        port = DEFAULT_PORTS.get(scheme)
    if not port:
        raise InputError(f'"{address}" needs a port, as in {scheme}://127.0.0.1:5000')
    if topic and scheme not in ("mqtt", "mqtts", "gnuradio+sub", "gnuradio+pub"):
        raise InputError(f'"{address}": nothing may follow the port')
    return Address(scheme, "0.0.0.0" if host == "*" else host, port, topic)
