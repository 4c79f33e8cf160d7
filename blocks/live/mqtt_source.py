import socket
from typing import Any

from sinetrack.runtime import InputError, param

from . import _mqtt
from ._bytes import PAUSE, ByteSource
from ._sockets import resolve
from ._timeline import POLL


class MqttSource(ByteSource):
    """Subscribe to an MQTT topic whose messages are numbers, lines, JSON or raw samples.

    SINETRACK_MQTT_USERNAME and SINETRACK_MQTT_PASSWORD give the credentials; for TLS,
    SINETRACK_MQTT_CA_FILE, SINETRACK_MQTT_CERT_FILE and SINETRACK_MQTT_KEY_FILE name PEM files.
    """

    address: str = param(doc=_mqtt.ADDRESS)
    pause: float = param(0.5, PAUSE, unit="s", gt=0)

    def check(self) -> None:
        super().check()
        self._broker = _mqtt.broker_in(self.address, wildcards=True)

    def open(self) -> None:
        self._client = _mqtt.new_client(self, self._broker)
        self._client.on_connect = self._on_connect
        self._client.on_subscribe = self._on_subscribe
        self._client.on_message = self._on_message
        self._topic = ""
        super().open()

    def receive(self) -> None:
        if not self._was_connected:
            resolve(self._broker, socket.SOCK_STREAM)
        self._accepted = False
        _mqtt.connect(self._client, self._broker, first=not self._was_connected)
        try:
            while not self._stop.is_set():
                if self._client.loop(POLL):
                    raise _mqtt.loss(self._broker, self._accepted)
                self._timeline.idle()
        finally:
            self._client.disconnect()

    def _on_connect(self, client: Any, _: Any, flags: Any, reason: Any, properties: Any) -> None:
        if reason.is_failure:
            raise _mqtt.refusal(self._broker, reason, first=not self._was_connected)
        self._accepted = True
        # Without a kept session, QoS 1 adds nothing to TCP but a limit on messages in flight.
        client.subscribe(self._broker.topic, qos=0)

    def _on_subscribe(
        self, client: Any, _: Any, number: int, reasons: Any, properties: Any
    ) -> None:
        if reasons[0].is_failure:
            raise InputError(f"{self.place}: the broker does not allow this topic to be read")
        self.connected("subscribed to")

    def _on_message(self, client: Any, _: Any, message: Any) -> None:
        if message.retain:  # of unknown age
            return self._remarks.count("skipped")
        self._topic = self._topic or message.topic
        if message.topic != self._topic:
            self._remarks.count("other topics")
            text = f"reading {self._topic!r} only, not {message.topic!r}: a topic is one stream"
            return self._remarks.warn("topics", text)
        self.arriving(self.pause)
        self._decoder.message(message.payload)
