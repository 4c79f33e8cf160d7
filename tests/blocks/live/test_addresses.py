import pytest

from sinetrack.blocks.live._addresses import sink_for, source_for, split
from sinetrack.runtime import InputError


@pytest.mark.parametrize(
    ("address", "block", "params"),
    [
        ("-", "stdin_source", {}),
        ("udp://:5000", "udp_source", {"address": "udp://:5000"}),
        ("tcp://host:1", "tcp_source", {"address": "tcp://host:1"}),
        ("serial:/dev/ttyUSB0", "serial_source", {"device": "/dev/ttyUSB0"}),
        ("serial:///dev/ttyUSB0", "serial_source", {"device": "/dev/ttyUSB0"}),
        ("mqtts://host/a/b", "mqtt_source", {"address": "mqtts://host/a/b"}),
        ("audio:", "sound_card_source", {"device": ""}),
        ("audio:hw:1,0", "sound_card_source", {"device": "hw:1,0"}),
        ("gnuradio+sub://host:1", "gnuradio_source", {"address": "gnuradio+sub://host:1"}),
    ],
)
def test_each_address_has_its_block(address, block, params):
    assert source_for(address, {"rate": 5}) == (block, {**params, "rate": 5})


@pytest.mark.parametrize("path", ["a.wav", "audio.wav", "C://data/a.csv", "12:30.csv", "./tcp://a"])
def test_a_path_is_no_address(path):
    assert source_for(path, {}) is None
    assert sink_for(path) is None


def test_a_misspelt_scheme_gets_the_nearest():
    with pytest.raises(InputError, match='did you mean "mqtt"'):
        source_for("mqt://host/a", {})
    with pytest.raises(InputError, match="no kind of output"):
        sink_for("udp://host:1")


def test_parts():
    assert split("udp://:5000", "udp")[1:3] == ("127.0.0.1", 5000)
    assert split("udp://*:5000", "udp").host == "0.0.0.0"
    assert split("tcp://[::1]:7", "tcp").place == "[::1]:7"
    assert split("mqtt://host/a/#", "mqtt")[2:] == (1883, "a/#")
    assert split("mqtts://host/a", "mqtts").port == 8883


@pytest.mark.parametrize(
    ("address", "cause"),
    [
        ("tcp://host", "needs a port"),
        ("tcp://host:70000", "up to 65535"),
        ("tcp://a..b:1", "not HOST:PORT"),
        ("tcp://host:1/x", "nothing may follow"),
        ("udp://host:1", "must begin with tcp://"),
    ],
)
def test_bad_addresses(address, cause):
    with pytest.raises(InputError, match=cause):
        split(address, "tcp")


def test_a_password_in_an_address_is_refused_and_not_repeated():
    with pytest.raises(InputError, match="SINETRACK_MQTT_PASSWORD") as caught:
        source_for("mqtt://ann:hunter2@host/a", {})
    assert "hunter2" not in str(caught.value)
