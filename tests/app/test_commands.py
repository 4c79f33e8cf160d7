import csv
import io
import json
import os
import pty
import signal
import subprocess
import sys
import time
from pathlib import Path

import jsonschema
import numpy as np
import pytest
import soundfile
from ruamel.yaml import YAML

ROOT = Path(__file__).parents[2]
PLUGIN = """
import numpy as np
from sinetrack import Block, param

class HardClip(Block):
    "y = x, but never beyond ±limit."
    limit: float = param(1.0, "largest magnitude", gt=0)

    def process(self, frame):
        return frame.with_data(np.clip(frame.data, -self.limit, self.limit))
"""
CLIPPED = """
version: 1
blocks:
  tone: {type: sine, frequency: 1, rate: 4, duration: 1, amplitude: 9}
  clip: {type: hard_clip, limit: 2}
  out: {type: csv_sink}
connect: [tone -> clip -> out]
"""


def column(text, name, kind=float):
    return np.array([kind(row[name]) for row in csv.DictReader(io.StringIO(text))])


@pytest.fixture
def wav(tmp_path):
    time = np.arange(8000) / 2000
    tones = 0.5 * np.sin(2 * np.pi * np.outer(time, [60, 130]))
    soundfile.write(tmp_path / "$two tones.wav", tones, 2000, subtype="FLOAT")
    return "$two tones.wav"


@pytest.mark.parametrize("options", [["--window", "1s"], []])
def test_the_main_job(cli, data, tmp_path, options):
    done = cli("track", data / "mains/001_ref.wav", *options, "-o", "m.csv", "--plot", "m.png")
    text = (tmp_path / "m.csv").read_text()
    frequency = column(text, "frequency")
    assert set(column(text, "status", str)) == {"ok"}
    assert frequency.mean() == pytest.approx(50.0092, abs=2e-4)
    assert 49.96 < frequency.min() < 49.975 and 50.035 < frequency.max() < 50.05
    assert (tmp_path / "m.png").read_bytes().startswith(b"\x89PNG")
    assert not done.stdout and ("chose a window" in done.stderr) == (not options)


def test_channels_flags_and_json_lines(cli, wav, tmp_path):
    done = cli("track", wav, "--window", "1s", "--hop", "2000", "--channel", "1", "--no-offset")
    np.testing.assert_allclose(column(done.stdout, "frequency"), [130] * 4, rtol=1e-6)
    assert "4 rows: 4 ok" in done.stderr
    cli("track", wav, "--set", "window=500", "--duration", "500ms", "-o", "rows.jsonl")
    rows = [json.loads(line) for line in (tmp_path / "rows.jsonl").read_text().splitlines()]
    assert [round(row["frequency"]) for row in rows] == [60, 130] * 3


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        (["absent.wav"], "absent.wav"),
        (["empty.wav"], "empty"),
        (["WAV", "--window", "5s"], "shorter than one window"),
        (["WAV", "--window", "0.5"], "--window: "),
        (["WAV", "--band", "50"], "LO:HI"),
        (["WAV", "--channel", "left"], 'no channel "left"'),
        (["WAV", "--baud", "9600"], "--baud"),
        (["WAV", "--set", "windw=3"], 'did you mean "window"'),
        (["WAV", "--config", "proceses"], 'did you mean "processes"'),
        (["WAV", "--plot", "a.bmp"], "must end in .png"),
        (["WAV", "--plot", "no/a.png"], "there is no folder"),
        (["WAV", "--duration", "soon"], "--duration"),
        (["WAV", "--drift", "9"], "at least 0 and at most 3"),
        (["WAV", "--harmonics", "x"], "'auto', or it should be a valid integer"),
        (["-", "--dtype", "int16"], "error: -: raw samples do not give their rate"),
        (["WAV", "--frobnicate"], "No such option"),
    ],
)
def test_bad_input_says_why_and_leaves_the_output_alone(cli, wav, tmp_path, arguments, message):
    (tmp_path / "empty.wav").touch()
    (tmp_path / "out.csv").write_text("old")
    done = cli("track", *[wav if a == "WAV" else a for a in arguments], "-o", "out.csv", code=2)
    assert message in done.stderr
    assert (tmp_path / "out.csv").read_text() == "old"
    assert len(list(tmp_path.iterdir())) == 3


def test_the_output_is_never_the_input(cli, wav, tmp_path):
    before = (tmp_path / wav).read_bytes()
    os.link(tmp_path / wav, tmp_path / "same.csv")
    assert "is an input of this run" in cli("track", wav, "-o", "same.csv", code=2).stderr
    assert (tmp_path / wav).read_bytes() == before


def test_demo(cli):
    done = cli("demo")
    np.testing.assert_allclose(column(done.stdout, "frequency"), 50.02, atol=0.05)
    louder = cli("run", "demo", "--set", "frequency=61")
    np.testing.assert_allclose(column(louder.stdout, "frequency"), 61, atol=0.05)
    assert "busy" in louder.stderr


def test_check_and_draw(cli):
    assert "ok" in cli("check", "tracker").stdout
    assert "is not connected" in cli("run", "tracker", code=2).stderr
    drawn = cli("draw", "demo").stdout
    assert drawn.startswith("flowchart") and 'b0["tone: sine"]' in drawn
    assert 'b0 -->|"samples"| b1' in drawn
    assert drawn.count("subgraph") == drawn.count(" end\n") == 1


def test_a_block_from_a_plugin(cli, tmp_path):
    (tmp_path / "mine.py").write_text(PLUGIN, "utf-8")
    (tmp_path / "g.yaml").write_text(CLIPPED)
    assert 'no block type "hard_clip"' in cli("run", "g.yaml", code=2).stderr
    done = cli("run", "g.yaml", "--plugin", "mine.py")
    np.testing.assert_allclose(column(done.stdout, "0"), [0, 2, 0, -2], atol=1e-12)
    described = cli("blocks", "hard_clip", "--plugin", "mine.py").stdout
    assert "limit: number, greater than 0 (default 1.0)" in described
    (tmp_path / "mine.py").write_text(PLUGIN.replace("np.clip", "np.clap"), "utf-8")
    assert 'block "clip" failed' in cli("run", "g.yaml", "--plugin", "mine.py", code=1).stderr
    (tmp_path / "mine.py").write_text(PLUGIN + "\n1 / 0", "utf-8")
    assert "mine.py:12: ZeroDiv" in cli("run", "g.yaml", "--plugin", "mine.py", code=2).stderr


def test_a_block_from_an_entry_point(cli, tmp_path):
    (info := tmp_path / "site/mine-1.dist-info").mkdir(parents=True)
    (info / "METADATA").write_text("Name: mine\nVersion: 1\n")
    (info / "entry_points.txt").write_text("[sinetrack.blocks]\nhard_clip = mine:HardClip\n")
    (tmp_path / "site/mine.py").write_text(PLUGIN, "utf-8")
    (tmp_path / "g.yaml").write_text(CLIPPED)
    done = cli("run", "g.yaml", env=os.environ | {"PYTHONPATH": str(tmp_path / "site")})
    assert column(done.stdout, "0").max() == 2


@pytest.mark.parametrize("what", ["graph", "config"])
def test_the_schema_accepts_what_is_shipped_and_no_typo(cli, what):
    schema = json.loads(cli("schema", what).stdout)
    jsonschema.Draft202012Validator.check_schema(schema)
    validator, listed = jsonschema.Draft202012Validator(schema), cli("graphs").stdout
    for file in (ROOT / f"{what}s").glob("*.yaml"):
        validator.validate(YAML(typ="safe").load(file))
        assert f"  {file.stem} " in listed
    tone = {"type": "sine", "frequency": ["1kHz"], "rate": "8 kHz", "duration": "5ms"}
    assert validator.is_valid({"version": 1, "blocks": {"a": tone}}) == (what == "graph")
    assert not validator.is_valid({"version": 1, "blocks": {"a": tone | {"rate": "8s"}}})
    assert not validator.is_valid({"version": 1, "blocks": {"a": {"type": "gain", "facter": 2}}})
    assert not validator.is_valid({"version": 1, "blocks": {"a": {"type": "gain", "factor": "x"}}})


def test_help_imports_nothing_heavy(cli):
    done = cli("track", "--help", env=os.environ | {"PYTHONPROFILEIMPORTTIME": "1"})
    imported = {line.rpartition("|")[2].strip() for line in done.stderr.splitlines()}
    assert "numpy" in imported and "--window" in done.stdout
    assert not imported & {"numba", "scipy", "matplotlib", "zmq"}


SLOW = """
version: 1
blocks:
  tone: {type: sine, frequency: 1, rate: 100, duration: 300, frame: 10}
  pace: {type: throttle}
  out: {type: csv_sink, path: out.csv}
connect: [tone -> pace -> out]
"""


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_terminal_shows_progress_and_a_signal_keeps_the_rows(tmp_path, number):
    (tmp_path / "g.yaml").write_text(SLOW)
    screen, terminal = pty.openpty()
    command = [sys.executable, "-m", "sinetrack", "run", "g.yaml"]
    environment = os.environ | {"TERM": "xterm"}
    with subprocess.Popen(command, cwd=tmp_path, stderr=terminal, env=environment) as process:
        os.close(terminal)
        shown, deadline = b"", time.monotonic() + 100
        while b"%" not in shown and time.monotonic() < deadline:
            shown += os.read(screen, 4096)
        process.send_signal(number)
        assert process.wait(30) == 0
    os.close(screen)
    times = column((tmp_path / "out.csv").read_text(), "time")
    assert b"%" in shown and 10 <= len(times) < 30_000
    np.testing.assert_allclose(times, np.arange(len(times)) / 100)


def test_a_reader_that_leaves_is_no_error_message(tmp_path):
    (tmp_path / "g.yaml").write_text(SLOW.replace("out.csv", '"-"'))
    command = [sys.executable, "-m", "sinetrack", "run", "g.yaml"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with subprocess.Popen(command, cwd=tmp_path, **pipes) as process:
        assert process.stdout.readline() == b"time,0\n"
        process.stdout.close()
        assert process.stderr.read() == b""


def test_a_shipped_file_can_be_printed(cli):
    assert cli("graphs", "cluster").stdout == (ROOT / "configs/cluster.yaml").read_text("utf-8")
    assert 'did you mean "cluster"' in cli("graphs", "clutser", code=2).stderr


def test_a_config_of_the_default_method_points_to_that(cli, wav):
    said = cli("track", wav, "--method", "synchrophasor", "--config", "mains", code=2).stderr
    assert 'set --method to "tracker"' in said


def test_integers_read_as_floats_get_a_hint_and_no_numpy_warning(cli, tmp_path):
    np.tile(np.array([1, -100], "<i2"), 4000).tofile(tmp_path / "a.raw")  # signalling NaNs
    said = cli("track", "a.raw", "--dtype", "float32", "--rate", "8k", "--window", 500).stderr
    assert "another --dtype" in said
    assert "Warning" not in said
