import http.client
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import pytest

import jig
from sinetrack.blocks.sinks.view_sink import ViewSink

TITLE = "<img src=x onerror=alert(1)>"


@pytest.fixture
def browser(tmp_path):
    jig.need("chromium", "chromium")
    jig.need("chromedriver", "chromium-driver")
    from selenium import webdriver

    options = webdriver.ChromeOptions()
    options.binary_location = shutil.which("chromium")
    for flag in (
        *("headless", "disable-gpu", "disable-quic", "no-first-run", "disable-sync"),
        *("disable-background-networking", "disable-component-update", "window-size=1400,1000"),
        "host-resolver-rules=MAP * ~NOTFOUND, EXCLUDE 127.0.0.1",
        f"user-data-dir={tmp_path / 'profile'}",
        *(["no-sandbox"] if os.geteuid() == 0 else []),
    ):
        options.add_argument(f"--{flag}")
    options.set_capability("goog:loggingPrefs", {"browser": "ALL"})
    with webdriver.Chrome(options, webdriver.ChromeService(shutil.which("chromedriver"))) as driver:
        yield driver


def eventually(probe, seconds=120):
    deadline = time.monotonic() + seconds
    while not (found := probe()):
        assert time.monotonic() < deadline
        time.sleep(0.2)
    return found


def test_the_page_follows_a_live_run(browser, tmp_path):
    command = [sys.executable, "-m", "sinetrack", "track", "-", "--rate", "1000", "--dtype", "f8"]
    command += ["--window", "200", "--view", "--set", f"view.title={TITLE}", "-o", "rows.csv"]
    pipes = {"stdin": subprocess.PIPE, "stderr": subprocess.PIPE}
    noise = np.random.default_rng(0).normal(0, 0.1, 8000)
    samples = 2 * np.sin(2 * np.pi * 50.05 * np.arange(8000) / 1000) + noise

    def drawn(name):
        find = f"return Bokeh.documents[0]?.get_model_by_name('{name}').data.ys[0]"
        return browser.execute_script(find) or []

    with subprocess.Popen(command, cwd=tmp_path, bufsize=0, **pipes) as process:
        try:
            urls = (re.search(rb"http://127.0.0.1:\d+/", line) for line in process.stderr)
            url = next(filter(None, urls))[0].decode()
            browser.get(url)
            for half, rows in zip(np.split(samples, 2), (39, 79), strict=True):
                process.stdin.write(half.tobytes())
                eventually(lambda rows=rows: len(drawn("frequency lines")) == rows)
            np.testing.assert_allclose(drawn("frequency lines"), 50.05, atol=0.1)
            np.testing.assert_allclose(drawn("amplitude lines"), 2, atol=0.1)
            np.testing.assert_allclose(drawn("waveform lines")[-50:], samples[-50:])
            assert len(drawn("frequency bands")) == 2 * 79 and drawn("phase bands")
            text = browser.find_element("tag name", "body").text
            assert TITLE in text and re.search(r"source \D+.*0 8000", text) and " Hz" in text
            browser.save_screenshot(str(tmp_path / "view.png"))
            asked = browser.execute_script("return performance.getEntriesByType('resource')")
            assert asked and all(entry["name"].startswith(url) for entry in asked)
            assert [line for line in browser.get_log("browser") if line["level"] == "SEVERE"] == []
        finally:
            process.send_signal(signal.SIGINT)
        assert process.wait(60) == 0
    eventually(lambda: "ended" in browser.find_element("id", "state").text)


@pytest.fixture
def view():
    block = ViewSink()
    block.open()
    yield block
    block.close(True)


def ask(view, path, **headers):
    connection = http.client.HTTPConnection(*view.server.server_address, timeout=30)
    connection.request("GET", path, headers=headers)
    with connection.getresponse() as answer:
        return answer.status, answer.read()


def test_a_stalled_browser_holds_up_nothing_and_memory_is_bounded(view):
    def feed():
        for number in range(5000):
            view.take("samples", jig.samples(np.full(100, number), index=100 * number))

    with socket.create_connection(view.server.server_address) as stalled:
        stalled.sendall(b"GET / HTTP/1.0\r\nHost: localhost\r\n\r\n")  # and never reads
        feeder = threading.Thread(target=feed, daemon=True)
        feeder.start()
        feeder.join(60)
        shown = json.loads(ask(view, "/data")[1])["panels"]["waveform"]["value"][0]
    assert shown == np.repeat(np.arange(4980, 5000), 100).tolist()
    assert len(view.latest["samples"]) == 20


def test_it_answers_only_to_its_own_name_and_paths(view):
    assert view.server.server_address[0] == "127.0.0.1"
    assert ask(view, "/data", Host="other.example")[0] == 403
    assert ask(view, "/other")[0] == 404
