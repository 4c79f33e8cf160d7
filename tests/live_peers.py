"""The real things at the other end of a live input, all on this machine."""

import contextlib
import ctypes.util
import getpass
import json
import os
import shutil
import subprocess
import textwrap
import threading
import tty
from pathlib import Path

import paho.mqtt.client
import paho.mqtt.publish
from live_rig import PATIENCE, accepts, free_port, pieces, process, until

import jig


class Board:
    """A pseudo-terminal behind a link, as udev names a USB device."""

    def __init__(self, link):
        self.link = link
        self.plug()

    def plug(self):
        self.master, self.slave = os.openpty()
        tty.setraw(self.slave)
        self.link.symlink_to(os.ttyname(self.slave))

    def unplug(self):
        self.link.unlink()
        os.close(self.master)
        os.close(self.slave)

    def print(self, data):
        for piece in pieces(data, 40):
            os.write(self.master, piece)


class Broker:
    """Debian's mosquitto on a loopback port."""

    def __init__(self, folder, *settings):
        self.program = shutil.which("mosquitto", path=f"{os.environ['PATH']}:/usr/sbin")
        jig.need("mosquitto", "mosquitto", present=bool(self.program))
        self.port, self.config = free_port(), folder / "mosquitto.conf"
        lines = [
            f"listener {self.port} 127.0.0.1",
            f"user {getpass.getuser()}",
            "max_queued_messages 0",
        ]
        self.config.write_text("\n".join([*lines, *(settings or ["allow_anonymous true"]), ""]))

    def __enter__(self):
        self.child = subprocess.Popen([self.program, "-c", self.config], stderr=subprocess.DEVNULL)
        until(lambda: accepts(self.port), "mosquitto")
        return self

    def __exit__(self, *_):
        self.child.kill()
        self.child.wait()

    def address(self, topic="lab/x", scheme="mqtt"):
        return f"{scheme}://127.0.0.1:{self.port}/{topic}"

    def publish(self, payloads, topic="lab/x", retain=False, **options):
        messages = [(topic, payload, 1, retain) for payload in payloads]
        paho.mqtt.publish.multiple(messages, "127.0.0.1", self.port, **options)

    @contextlib.contextmanager
    def subscriber(self, topic):
        """A list that fills with the topic's messages, read as JSON."""
        got, ready = [], threading.Event()
        client = paho.mqtt.client.Client(paho.mqtt.client.CallbackAPIVersion.VERSION2)
        client.on_subscribe = lambda *_: ready.set()
        client.on_message = lambda _, __, message: got.append(json.loads(message.payload))
        client.connect("127.0.0.1", self.port)
        client.subscribe(topic)
        client.loop_start()
        try:
            assert ready.wait(PATIENCE)
            yield got
        finally:
            client.disconnect()
            client.loop_stop()


def gnuradio(script, *arguments, **options):
    """A process that runs Python text with Debian's GNU Radio; `top` is an empty flowgraph."""
    jig.need("gnuradio-config-info", "gnuradio")
    start = (
        "import sys, numpy, pmt\nfrom gnuradio import blocks, gr, zeromq\ntop = gr.top_block()\n"
    )
    return process("/usr/bin/python3", "-c", start + textwrap.dedent(script), *arguments, **options)


class SoundServer:
    """A private PulseAudio with one null sink, whose monitor is ALSA's default input."""

    def __init__(self, folder):
        jig.need("pulseaudio", "pulseaudio")
        jig.need("pacat", "pulseaudio-utils")
        plugin = list(Path("/usr/lib").glob("*/alsa-lib/libasound_module_pcm_pulse.so"))
        jig.need("ALSA's pulse plugin", "libasound2-plugins", present=bool(plugin))
        jig.need("PortAudio", "libportaudio2", present=bool(ctypes.util.find_library("portaudio")))
        (folder / ".asoundrc").write_text("pcm.!default pulse\nctl.!default pulse\n")
        self.environment = os.environ | {
            "HOME": str(folder),
            "XDG_RUNTIME_DIR": str(folder),
            "XDG_CONFIG_HOME": str(folder),
            "PULSE_RUNTIME_PATH": str(folder / "run"),
            "PULSE_SERVER": f"unix:{folder}/socket",
        }
        self.socket = folder / "socket"

    def __enter__(self):
        self.socket.unlink(missing_ok=True)
        self.child = subprocess.Popen(
            [
                *("pulseaudio", "-n", "--exit-idle-time=-1", "--use-pid-file=no", "--disable-shm"),
                *("-L", "module-null-sink format=float32le rate=8000 channels=1 norewinds=1"),
                *("-L", f"module-native-protocol-unix auth-anonymous=1 socket={self.socket}"),
            ],
            env=self.environment,
            stderr=subprocess.DEVNULL,
        )
        until(self.socket.exists, "pulseaudio")
        return self

    def __exit__(self, *_):
        self.child.kill()
        self.child.wait()

    def playing(self, path):
        """A process that plays a file of float32 samples at 8 kHz."""
        form = "--raw", "--format=float32le", "--rate=8000", "--channels=1"
        return process("pacat", *form, path, env=self.environment, stderr=subprocess.DEVNULL)
