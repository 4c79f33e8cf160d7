"""Live inputs through the real command."""

import json
import signal
import socket
import subprocess
import threading
import time

import numpy as np
import psutil
import pytest
from live_peers import Board, Broker, gnuradio
from live_rig import COMPILING, Command, assert_same_rows, free_port, pieces, rows_in, tone, until

COUNTS = np.round(512 + tone(4000, amplitude=400)).astype("<i2")
LINES = "".join(f"{count}\r\n" for count in COUNTS).encode()
WINDOW = "--window", 451, "--hop", 225
FLAGS = "--rate", 1000, *WINDOW, "--duration", 4
PATIENT = "--set", "source.pause=600"  # a loaded machine may hold the sender up


@pytest.fixture(scope="module")
def from_file(tmp_path_factory):
    folder = tmp_path_factory.mktemp("file")
    COUNTS.tofile(folder / "counts.s16")
    with Command(folder, "counts.s16", *FLAGS) as command:
        return command.end()


def from_stdin(folder):
    with Command(folder, "-", *FLAGS, "--dtype", "int16", stdin=subprocess.PIPE) as command:
        command.child.communicate(COUNTS.tobytes())
        return command.end()


def from_tcp(folder):
    with socket.create_server(("127.0.0.1", 0)) as server:
        address = f"tcp://localhost:{server.getsockname()[1]}"
        with Command(folder, address, *FLAGS) as command:
            command.hear("connected")
            with server.accept()[0] as connection:
                connection.sendall(LINES)
            return command.end()


def from_udp(folder):
    port, more = free_port(socket.SOCK_DGRAM), ("--dtype", "int16", "--counter", "uint8")
    with (
        Command(folder, f"udp://127.0.0.1:{port}", *FLAGS, *more) as command,
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        command.hear("listening")
        for number, packet in enumerate(COUNTS.reshape(-1, 200)):
            sender.sendto(bytes([number]) + packet.tobytes(), ("127.0.0.1", port))
        return command.end()


def from_serial(folder):
    board = Board(folder / "tty")
    with Command(folder, "serial:tty", *FLAGS, *PATIENT, "--baud", 9600) as command:
        command.hear("connected")
        board.print(b"12\r\nsensor 2.1 ready\r\n" + LINES)
        rows = command.end()
    board.unplug()
    return rows


def from_mqtt(folder):
    with Broker(folder) as broker, Command(folder, broker.address(), *FLAGS, *PATIENT) as command:
        command.hear("subscribed")
        broker.publish(map(json.dumps, COUNTS.reshape(-1, 50).tolist()))
        return command.end()


def from_gnuradio(folder):
    COUNTS.tofile(folder / "counts.s16")
    port = free_port()
    script = """
        sink = zeromq.push_sink(2, 1, "tcp://127.0.0.1:" + sys.argv[1])
        top.connect(blocks.file_source(2, "counts.s16", True), sink)
        top.run()
    """
    with (
        gnuradio(script, port, cwd=folder),
        Command(folder, f"gnuradio+pull://:{port}", *FLAGS, "--dtype", "short") as command,
    ):
        return command.end()


@pytest.mark.parametrize(
    "live", [from_stdin, from_tcp, from_udp, from_serial, from_mqtt, from_gnuradio]
)
def test_each_input_gives_the_rows_of_a_file(live, from_file, tmp_path):
    assert_same_rows(live(tmp_path), from_file)


def test_rows_leave_at_once_and_ctrl_c_keeps_them(from_file, tmp_path):
    flags = *FLAGS[:-2], "--dtype", "int16"
    with Command(tmp_path, "-", *flags, stdin=subprocess.PIPE, bufsize=0) as command:
        for rows in (1, 2):
            command.child.stdin.write(COUNTS[451 * (rows - 1) : 226 + 225 * rows].tobytes())
            command.get(rows)
        rows = command.end(signal.SIGINT)
    assert_same_rows(rows, {name: values[:2] for name, values in from_file.items()})


@pytest.mark.parametrize("ending", [signal.SIGINT, signal.SIGKILL])
def test_a_recording_gives_the_same_rows_with_the_gaps_even_if_killed(tmp_path, cli, ending):
    port, sent = free_port(socket.SOCK_DGRAM), tone(40_000).reshape(-1, 400)
    flags = "--rate", 1000, "--dtype", "f8", "--counter", "uint8", "--record", "raw.sinetrack"
    with (
        Command(tmp_path, f"udp://:{port}", *flags) as command,  # it chooses the window, too
        socket.socket(type=socket.SOCK_DGRAM) as sender,
    ):
        command.hear("listening")
        for number in np.delete(np.arange(100), [40, 70, 71]):
            sender.sendto(bytes([number]) + sent[number].tobytes(), ("127.0.0.1", port))
            time.sleep(0.002)
        command.wait(lambda: (tmp_path / "raw.sinetrack").read_bytes().endswith(sent[-1].tobytes()))
        command.get(cli("track", "raw.sinetrack").stdout.count("\n") - 1)
        command.child.send_signal(ending)
        command.child.wait(COMPILING)
    again = cli("track", "raw.sinetrack")
    assert_same_rows(rows_in(command.output.read_text()), rows_in(again.stdout))
    for said in (command.said, again.stderr):
        assert "gap of 400 samples at 16 s" in said and "gap of 800 samples at 28 s" in said
    assert ("cut off" in again.stderr) == (ending == signal.SIGKILL)


def test_the_output_may_not_be_the_file_on_standard_input(tmp_path, cli):
    (path := tmp_path / "counts.csv").write_bytes(LINES)
    for flag in ("-o", "--record"):
        with path.open() as file:
            cli("track", "-", *FLAGS, flag, path, stdin=file, code=2)
        assert path.read_bytes() == LINES


def test_rows_go_to_a_broker(from_file, tmp_path, cli):
    COUNTS.tofile(tmp_path / "counts.s16")
    with Broker(tmp_path) as broker, broker.subscriber("rows") as got:
        cli("track", "counts.s16", *FLAGS, "-o", broker.address("rows"))
        until(lambda: len(got) == len(from_file["time"]))
    np.testing.assert_allclose([row["frequency"] for row in got], from_file["frequency"], 1e-12)


def test_a_source_whose_worker_is_killed_goes_on_after_a_gap(tmp_path):
    (tmp_path / "apart.yaml").write_text("version: 1\nworkers:\n  front: {blocks: [source]}\n")
    port, stop = free_port(socket.SOCK_DGRAM), threading.Event()

    def send():
        with socket.socket(type=socket.SOCK_DGRAM) as sender:
            for number in range(10**5):
                wave = np.sin(2 * np.pi * 0.0503 * (20 * number + np.arange(20)))
                sender.sendto(number.to_bytes(4) + wave.tobytes(), ("127.0.0.1", port))
                if stop.wait(0.02):
                    return

    flags = "--rate", 1000, "--window", 200, "--dtype", "f8", "--counter", "u32be"
    with Command(tmp_path, f"udp://:{port}", *flags, "--config", "apart.yaml") as command:
        command.hear("listening")
        (sending := threading.Thread(target=send)).start()
        try:
            command.get(20)
            for child in psutil.Process(command.child.pid).children(recursive=True):
                if any(link.laddr.port == port for link in child.net_connections("udp")):
                    child.kill()
            command.hear("gap of")
            command.get(command.output.read_text().count("\n") + 5)
            rows = command.end(signal.SIGINT)
        finally:
            stop.set()
            sending.join()
    steps = np.round(np.diff(rows["time"]), 6)
    assert steps.min() == 0.1 and np.count_nonzero(steps > 0.1) == 1
    np.testing.assert_allclose(rows["frequency"], 50.3, 1e-9)  # no window spans the gap


def test_the_microcontroller_recipe(tmp_path):
    """A 10-bit converter with a wandering bias, on a board whose loop is 0.4% slow."""
    seconds = np.arange(3000) / 498
    counts = np.round(500 + 8 * seconds + 100 * np.sin(2 * np.pi * 7.31 * seconds))
    text = "".join(
        f"{1e6 * t + 81234:.0f},{n:.0f}\r\n" for t, n in zip(seconds, counts, strict=True)
    )
    board = Board(tmp_path / "tty")
    with Command(tmp_path, "serial:tty", "--config", "microcontroller", "--duration", 6) as command:
        command.hear("connected")
        board.print(b"\r\nmicros,A0\r\n" + text.encode())
        rows = command.end()
    board.unplug()
    assert set(rows["status"]) == {"ok"} and set(rows["channel"]) == {"A0"}
    np.testing.assert_allclose(rows["frequency"], 7.31, atol=1e-3)
    np.testing.assert_allclose(rows["amplitude"], 100, 1e-3)


def test_the_sdr_recipe(tmp_path):
    """A drifting carrier as rtl_sdr gives it, beside a stronger station and the spike at 0 Hz."""
    t, rng = np.arange(250_000) / 250_000, np.random.default_rng(0)
    iq = 10 * np.exp(2j * np.pi * (-12_345.6 * t - 20 * t**2)) + 60 * np.exp(
        2j * np.pi * 31_007 * t
    )
    iq += 15 - 9j + rng.normal(0, 5, (len(t), 2)) @ [1, 1j]
    raw = np.round(iq.view(float) + 127.5).astype("u1").tobytes()
    flags = "--dtype", "cu8", "--rate", 250_000, "--config", "sdr", "--band=-15000:-10000"
    with Command(tmp_path, "-", *flags, stdin=subprocess.PIPE) as command:
        with command.child.stdin as pipe:
            pipe.writelines(pieces(raw, 70_000))
        rows = command.end()
    assert set(rows["status"]) == {"ok"} and len(rows["time"]) == 19
    np.testing.assert_allclose(rows["frequency"], -12_345.6 - 40 * rows["time"], atol=0.15)
    assert np.mean(rows["rocof"]) == pytest.approx(-40, abs=3)


@pytest.mark.parametrize("name", ["old.csv", "old.npz"])
def test_ctrl_c_before_any_row_replaces_no_file(tmp_path, name):
    (folder := tmp_path / "results").mkdir()
    (folder / name).write_text("precious")
    address = f"udp://127.0.0.1:{free_port(socket.SOCK_DGRAM)}"
    with Command(tmp_path, address, "-o", folder / name, *WINDOW) as command:
        command.hear("listening")
        command.end(signal.SIGINT)
    assert f"{name} was not written" in command.said
    assert [(path.name, path.read_text()) for path in folder.iterdir()] == [(name, "precious")]
