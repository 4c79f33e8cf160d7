"""Write graphs and configs, run them on workers, and find the processes."""

import contextlib
import json
import subprocess
import sys
import time
from pathlib import Path

import numpy as np
import psutil

import jig
from sinetrack.running import load, load_config, prepare
from sinetrack.runtime import Context
from sinetrack.runtime.execute import execute

PROBES = Path(__file__).parent / "runtime" / "workers" / "probes.py"
SINETRACK = [sys.executable, "-m", "sinetrack"]


def write(path, **content):
    path.write_text(json.dumps({"version": 1, **content}, indent=1, default=str))
    return path


def chain(folder, name="graph.yaml", **blocks):
    """A graph file of blocks in a row."""
    return write(folder / name, blocks=blocks, connect=[" -> ".join(blocks)])


def apart(folder, *names, **settings):
    """A config file that gives each block named a worker of the same name."""
    return write(folder / "config.yaml", workers={n: {"blocks": [n]} for n in names}, **settings)


def run(graph, config=None, said=None, on_progress=None, context=None):
    loaded = load_config(config)
    context = context or Context()
    if said is not None:
        context.listener = lambda _, block, text: said.append(f"{block}: {text}" if block else text)
    return execute(prepare(load(graph), loaded, {}, [PROBES]), loaded, context, on_progress)


def workers(parent=None):
    """The worker processes below a process, by name."""
    found = {}
    for child in psutil.Process(parent).children(recursive=True):
        with contextlib.suppress(psutil.NoSuchProcess):
            words = child.cmdline()
            if words[3:4] == ["sinetrack.runtime.workers.worker"]:
                found[words[4]] = child
    return found


def alive(process):
    try:
        return process.is_running() and process.status() != psutil.STATUS_ZOMBIE
    except psutil.NoSuchProcess:
        return False


def until(condition, seconds=90):
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "waited in vain"
        time.sleep(0.005)
    return value


def written(path):
    """Bytes so far in the part file of an output."""
    with contextlib.suppress(FileNotFoundError):
        return sum(part.stat().st_size for part in path.parent.glob(f"{path.name}.*.part"))
    return 0


@contextlib.contextmanager
def started(*command, **options):
    """A process that is ended, with all below it, when the block is left."""
    options = {"stderr": subprocess.PIPE, "text": True, **options}
    with subprocess.Popen(list(map(str, command)), **options) as process:
        try:
            yield process
        finally:
            if process.poll() is None:
                for each in [process, *psutil.Process(process.pid).children(recursive=True)]:
                    with contextlib.suppress(psutil.NoSuchProcess):
                        each.kill()


def command(graph, config, *before, **options):
    return started(
        *before, *SINETRACK, "run", graph, "--config", config, "--plugin", PROBES, **options
    )


@contextlib.contextmanager
def dask(folder, hosts, scheduler="127.0.0.1", inside=lambda name: [], tls=()):
    """A real cluster; `hosts` maps names to addresses. Gives its address and the nannies."""
    file, protocol = folder / "scheduler.json", "tls" if tls else "tcp"

    def start(name, host, *words):
        log = stack.enter_context((folder / f"{name}.log").open("w"))
        own = ["--host", host, "--no-dashboard", "--dashboard-address", f"{host}:0", *tls]
        words = [sys.executable, "-m", "dask", *words, "--protocol", protocol, *own]
        return stack.enter_context(started(*inside(name), *words, stderr=log, cwd=folder))

    with contextlib.ExitStack() as stack:
        start("scheduler", scheduler, "scheduler", "--port", 0, "--scheduler-file", file)
        options = ["--scheduler-file", file, "--nthreads", 1, "--local-directory", folder]
        nannies = {n: start(n, host, "worker", "--name", n, *options) for n, host in hosts.items()}
        until(lambda: all("Registered to" in (folder / f"{n}.log").read_text() for n in hosts))
        yield json.loads(file.read_text())["address"], nannies


def assert_same_rows(got, wanted):
    """Of two CSV files: the same rows in the same order, the numbers to 1e-9."""
    tables = [
        np.genfromtxt(path, None, delimiter=",", names=True, encoding="utf-8", ndmin=1)
        for path in (got, wanted)
    ]
    assert len(tables[0]) == len(tables[1]) > 0
    jig.assert_same(*({name: table[name] for name in table.dtype.names} for table in tables))
