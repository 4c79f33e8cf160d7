import fleet
import numpy as np
import pytest
import soundfile


@pytest.fixture(scope="session")
def cluster(tmp_path_factory):
    """The address of a Dask scheduler on loopback, and the nannies of workers "a" and "b"."""
    hosts = {"a": "127.0.0.1", "b": "127.0.0.1"}
    with fleet.dask(tmp_path_factory.mktemp("dask"), hosts) as running:
        yield running


@pytest.fixture(scope="session")
def paced(tmp_path_factory):
    """paced(folder, seconds): a graph from file to file that takes so long, and its rows."""
    home = tmp_path_factory.mktemp("paced")
    t = np.arange(400_000) / 4000
    soundfile.write(home / "in.wav", 0.5 * np.sin(2 * np.pi * (50 * t + np.sin(t))), 4000)

    def graph(folder, seconds):
        return fleet.chain(
            folder,
            source={"type": "audio_source", "path": home / "in.wav"},
            pace={"type": "throttle", "speed": 100 / seconds},
            noisy={"type": "noise", "std": 0.1, "seed": 1},
            tracker={"graph": "tracker", "window": 451, "hop": 225, "smooth": "1s"},
            out={"type": "csv_sink", "path": folder / "out.csv"},
        )

    fleet.run(graph(home, 1e-3))
    return lambda folder, seconds: (graph(folder, seconds), home / "out.csv")
