"""What a config means, and what is refused before anything runs."""

import fleet
import numpy as np
import pytest

from sinetrack import InputError
from sinetrack.running import load, load_config, prepare
from sinetrack.runtime.workers import launch
from sinetrack.runtime.workers.packing import pack, unpack


def layout(tmp_path, text):
    """Of the demo: tone -> noisy -> tracker -> out, which is standard output."""
    (tmp_path / "c.yaml").write_text(f"version: 1\n{text}")
    config = load_config(tmp_path / "c.yaml")
    return launch._prepare(prepare(load("demo"), config, {}), config)[1]


def processes(layout):
    return {name: stage.process for stage in layout.stages for name in stage.specs}


def test_the_most_particular_entry_wins_and_standard_output_stays(tmp_path):
    placed = layout(
        tmp_path,
        "workers:\n  role: {blocks: ['@steps']}\n  graph: {blocks: [tracker]}\n"
        "  pattern: {blocks: [tracker.co*]}\n  main: {blocks: [tracker.fit]}\n"
        "  ends: {blocks: ['@sinks']}\n",
    )
    wanted = {"tone": "main", "noisy": "role", "tracker.window": "graph", "out": "main"}
    wanted |= {"tracker.coarse": "pattern", "tracker.fit": "main", "summary": "ends"}
    assert wanted.items() <= processes(placed).items()


def test_blocks_that_take_one_output_share_a_link(tmp_path):
    placed = layout(tmp_path, "workers: {a: {blocks: [tracker]}, main: {blocks: [tracker.window]}}")
    [stage] = [stage for stage in placed.stages if stage.process == "a"]
    assert len(stage.inlets) == 1 and sum(e.source == stage.inlets[0].name for e in stage.edges) > 1


def test_copies_take_hosts_in_turn_and_leave_out_what_needs_all_channels(tmp_path):
    placed = layout(
        tmp_path,
        "workers: {w: {blocks: ['*'], copies: 3, host: [a, b]}}\n"
        "cluster: {scheduler: 'tcp://127.0.0.1:1'}",
    )
    assert placed.hosts == {"w#1": "a", "w#2": "b", "w#3": "a"}
    wanted = {"tone": "main", "noisy": "main", "tracker.fit#2": "w#2", "summary": "main"}
    assert wanted.items() <= processes(placed).items()


@pytest.mark.parametrize(
    "text, message",
    [
        ("wokers: {}", ':2: there is no key "wokers" here; did you mean "workers"?'),
        ("workers:\n  a:\n    block: [tone]", ':4: there is no key "block" here; did you mean'),
        ("workers:\n  a: {}", ':3: "workers.a.blocks" is required'),
        ("workers:\n  a: [tone]", ":3: \"workers.a\" is ['tone']: it should be a mapping"),
        ("workers:\n  a b: {blocks: [tone]}", ":3: a worker's name has only letters"),
        ("workers:\n a:\n  blocks:\n  - tone\n  - traker", ':6: there is no block "traker"; did'),
        ("workers: {a: {blocks: ['@step']}}", 'did you mean "@steps"?'),
        ("workers:\n a: {blocks: [tone]}\n b: {blocks: [tone]}", ':4: "tone" is placed on both'),
        ("workers: {a: {blocks: [out]}}", '"out" cannot go on "a": it uses a pipe'),
        ("workers: {a: {blocks: [tone], copies: 2}}", "cannot have copies"),
        ("workers: {a: {blocks: [noisy], copies: 2}}", "it needs all channels together"),
        ("workers: {a: {blocks: [tone], copies: 0}}", "greater than or equal to 1"),
        ("workers: {main: {blocks: [tone], copies: 2}}", "no host, no copies"),
        ("workers: {a: {blocks: [tone], host: x}}", 'a "host" needs "cluster"'),
        ("workers: {a: {blocks: [tone]}}\nlinks:\n tone -> nosy: {}", 'mean "tone -> noisy"?'),
        ("links:\n tone -> noisy: {}", ':3: "tone -> noisy" is no edge between two processes'),
        ("links:\n a -> b: {drop: newest}", "it should be 'never' or 'oldest'"),
        ("cluster: {scheduler: 'lab:8786'}", 'write the address as "tls://HOST:PORT"'),
        ("cluster: {scheduler: 'tcp://lab.invalid:8786'}", 'or set "insecure: true"'),
        ("cluster: {scheduler: 'tls://lab.invalid:8786'}", 'the key "tls" go together'),
        ("cluster:\n scheduler: x\n tls: {ca: a, cert: b, kee: c}", ':4: there is no key "kee"'),
    ],
)
def test_bad_placement_is_refused_with_its_line(tmp_path, text, message):
    with pytest.raises(InputError) as refusal:
        layout(tmp_path, text)
    assert str(refusal.value).startswith(str(tmp_path / "c.yaml:"))
    assert message in str(refusal.value)


def test_a_config_whose_workers_get_no_block_still_runs(tmp_path):
    graph = fleet.chain(tmp_path, a={"type": "count", "total": 250}, b={"type": "verify"})
    config = fleet.write(tmp_path / "c.yaml", workers={"idle": {"blocks": ["@steps"]}})
    assert fleet.run(graph, config)["b"]["items"] == 250


def test_state_comes_back_from_a_checkpoint_as_the_jig_assumes():
    arrays = [np.eye(3, dtype="complex64")[:, ::2], np.array(True), np.empty((0, 2), "int8")]
    plain = [None, True, 2**64 - 1, -(2**63), np.inf, 1 - 2j, "µ\udc80", b"\0", {"k": []}]
    back = unpack(pack({"arrays": arrays, "plain": (*plain, np.float32(0.5), np.int64(3))}))
    assert back["plain"] == [*plain, 0.5, 3]
    for got, wanted in zip(back["arrays"], arrays, strict=True):
        np.testing.assert_array_equal(got, wanted, strict=True)
    with pytest.raises(TypeError):
        pack(np.array([object()]))
