"""Runs a live source beside the test, which plays the sender."""

import contextlib
import ctypes.util
import getpass
import json
import os
import shutil
import socket
import subprocess
import textwrap
import threading
import time
from pathlib import Path

import numpy as np
import paho.mqtt.client
import paho.mqtt.publish

import jig
from sinetrack.runtime import Context
from sinetrack.runtime.scheduler import Edge, Scheduler

PATIENCE = 40  # seconds; only a failing test waits this long


def until(condition, what="the condition"):
    deadline = time.monotonic() + PATIENCE
    while not condition():
        assert time.monotonic() < deadline, f"waited in vain for {what}"
        time.sleep(0.005)


def free_port(kind=socket.SOCK_STREAM):
    with socket.socket(type=kind) as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def accepts(port):
    with socket.socket() as probe:
        return probe.connect_ex(("127.0.0.1", port)) == 0


@contextlib.contextmanager
def process(*command, **options):
    with subprocess.Popen(list(map(str, command)), **options) as child:
        try:
            yield child
        finally:
            child.kill()


def tone(count, rate=1000.0, frequency=50.3, amplitude=1.0):
    wave = np.sin(2 * np.pi * frequency * np.arange(count) / rate + 0.4)
    return amplitude * (wave + np.random.default_rng(count).normal(0, 0.01, count))


def pieces(data, largest, seed=0):
    rng, at = np.random.default_rng(seed), 0
    while at < len(data):
        size = int(rng.integers(1, largest + 1))
        yield data[at : at + size]
        at += size


class Running:
    """The source on the real scheduler, in a thread. Leaving the block stops it, as Ctrl-C does."""

    def __init__(self, source, saved=None):
        self.source, self.frames, self.said = source, [], []
        self.go = threading.Event()  # cleared, the graph stands still
        self.go.set()
        context = Context(lambda _, __, text: self.said.append(text))
        blocks = {"source": source, "catch": jig.Catch(self.frames)}
        self.scheduler = Scheduler(blocks, [Edge("source", "out", "catch", "in")], context)
        self.error, self.saved = None, saved
        self.thread = threading.Thread(target=self._run, daemon=True)

    def _run(self):
        try:
            with self.scheduler:
                if self.saved:
                    self.scheduler.restore(self.saved)
                self.scheduler.run(lambda _: self.go.wait())
        except Exception as error:
            self.error = error

    def __enter__(self):
        self.thread.start()
        return self

    def __exit__(self, failure, *_):
        self.scheduler.stop()
        self.go.set()
        self.thread.join(PATIENCE)
        assert not self.thread.is_alive()
        if self.error and not failure:
            raise self.error

    def wait(self, condition, what="the condition"):
        until(lambda: condition() or not self.thread.is_alive(), (what, self.said))
        if self.error:
            raise self.error
        assert condition(), self.said

    def hear(self, text, times=1):
        self.wait(lambda: sum(text in line for line in self.said) >= times, text)

    def get(self, count):
        self.wait(lambda: sum(frame.size for frame in self.frames) >= count, f"{count} samples")

    def end(self):
        self.wait(lambda: not self.thread.is_alive(), "the end")

    @property
    def counts(self):
        return dict(+self.source.counts)

    @property
    def data(self):
        return np.concatenate([frame.data for frame in self.frames])

    @property
    def index(self):
        return jig.table(self.frames)["index"]

    @property
    def stream(self):
        return self.frames[0].stream

    @property
    def gaps(self):
        """(samples before it, samples missing) for each gap."""
        steps = np.diff(self.index) - 1
        return [(int(k) + 1, int(steps[k])) for k in np.flatnonzero(steps)]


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
