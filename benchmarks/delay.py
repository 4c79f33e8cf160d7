"""Delay from sending a window's last sample to reading its row from `sinetrack track`.

The command runs as its own process with the default tracker. Samples go out in real time, one hop
to a write, and rows are read from its standard output. The floor is the same path through a
Python process that answers each write with a line; what it shows is the machine's own.
"""

import contextlib
import os
import select
import socket
import subprocess
import sys
import time
import tty
from collections.abc import Callable, Iterator

import numpy as np
import zmq

from .measure import goal, table

RATE, HOP, WINDOW = 22_500, 225, 450  # 100 rows a second
ROWS, WARM_UP = 500, 50
TONE = np.sin(0.25 * np.arange(HOP * (ROWS + WARM_UP + 1)))
HOPS = (TONE + np.random.default_rng(0).normal(0, 0.01, len(TONE))).astype("<f4").reshape(-1, HOP)
RAW = ["--dtype", "float32"]
ECHO = """
import os
os.read(0, 65536)
os.write(1, b"header\\n")
while os.read(0, 65536):
    os.write(1, b"row\\n")
"""

Process = subprocess.Popen[bytes]
Path = Iterator[tuple[Process, Callable[[bytes], object]]]


@contextlib.contextmanager
def started(*arguments: str) -> Iterator[Process]:
    pipe = subprocess.PIPE
    command = [sys.executable, *arguments]
    with subprocess.Popen(command, stdin=pipe, stdout=pipe, stderr=pipe, bufsize=0) as process:
        try:
            yield process
        finally:
            process.kill()


@contextlib.contextmanager
def tracking(address: str, *flags: str) -> Iterator[Process]:
    sizes = f"--rate={RATE}", f"--window={WINDOW}", f"--hop={HOP}"
    with started("-m", "sinetrack", "track", address, *sizes, *flags) as process:
        assert process.stderr
        if address != "-":
            process.stderr.readline()  # it says when it is connected
        yield process


def writer(process: Process) -> Callable[[bytes], object]:
    assert process.stdin
    return process.stdin.write


def floor() -> Path:
    with started("-c", ECHO) as process:
        time.sleep(1)
        yield process, writer(process)


def standard_input() -> Path:
    with tracking("-", *RAW) as process:
        yield process, writer(process)


def tcp() -> Path:
    with (
        socket.create_server(("127.0.0.1", 0)) as server,
        tracking(f"tcp://127.0.0.1:{server.getsockname()[1]}", *RAW) as process,
        server.accept()[0] as connection,
    ):
        connection.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        yield process, connection.sendall


def udp() -> Path:
    with socket.socket(type=socket.SOCK_DGRAM) as probe:
        probe.bind(("127.0.0.1", 0))
        where = probe.getsockname()
    with (
        tracking(f"udp://127.0.0.1:{where[1]}", *RAW, "--set", "source.pause=1000") as process,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        yield process, lambda data: sender.sendto(data, where)


def serial_lines() -> Path:
    master, slave = os.openpty()
    tty.setraw(slave)
    lines = {hop.tobytes(): b"".join(b"%d\n" % (512 + 400 * x) for x in hop) for hop in HOPS}
    with (
        open(master, "wb", buffering=0) as board,
        open(slave, "rb"),
        tracking(f"serial:{os.ttyname(slave)}", "--set", "source.pause=1000") as process,
    ):
        board.write(b"ready\n")
        yield process, lambda data: board.write(lines[data])


def zeromq() -> Path:
    with zmq.Context() as context, context.socket(zmq.PUSH) as link:
        link.linger = 0
        port = link.bind_to_random_port("tcp://127.0.0.1")
        with tracking(f"gnuradio+pull://127.0.0.1:{port}", *RAW) as process:
            yield process, link.send


def delays(path: Callable[[], Path]) -> np.ndarray:
    """Milliseconds for each row."""
    with contextlib.contextmanager(path)() as (process, send):
        assert process.stdout
        output, seconds, lines = process.stdout.fileno(), [], 0
        send(HOPS[0].tobytes())
        for number, hop in enumerate(HOPS[1:], 1):
            time.sleep(HOP / RATE)
            data, began = hop.tobytes(), time.perf_counter()
            send(data)
            while lines < 1 + number:  # the header, and the rows so far
                if not select.select([output], [], [], 300)[0] or not (
                    got := os.read(output, 9999)
                ):
                    raise RuntimeError(f"{path.__name__}: row {number} never came")
                lines += got.count(b"\n")
            seconds.append(time.perf_counter() - began)
    return 1000 * np.array(seconds[WARM_UP:])


def main() -> None:
    paths = {
        "floor: a pipe through Python": floor,
        "standard input": standard_input,
        "TCP": tcp,
        "UDP": udp,
        "serial, lines of text": serial_lines,
        "GNU Radio PUSH/PULL": zeromq,
    }
    figures = {name: np.percentile(delays(path), [50, 99]) for name, path in paths.items()}
    table(["input", "p50 ms", "p99 ms"], [(name, *pair) for name, pair in figures.items()])
    worst = max(pair[1] for pair in list(figures.values())[1:])
    goal("p99 delay of the slowest input, ms", worst, at_most=5)
