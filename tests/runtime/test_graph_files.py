"""Graph and config files: what they mean, and how a bad one is refused."""

from pathlib import Path
from textwrap import dedent

import numpy as np
import pytest

import sinetrack
from sinetrack import InputError
from sinetrack.runtime.config import parse_setting

GOOD = """\
version: 1
params: {factor: 2}
blocks:
  tone: {type: sine, frequency: 50, rate: 1e3, duration: 0.1}
  loud:
    type: gain
    factor: $factor
  out: {type: memory_sink}
connect:
  - tone -> loud -> out
"""
TONE = np.sin(2 * np.pi * 50 * np.arange(100) / 1000)


@pytest.fixture(autouse=True)
def _in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def write(text, name="g.yaml"):
    Path(name).write_text(dedent(text), "utf-8")
    return name


def refusal(text, **options):
    with pytest.raises(InputError) as caught:
        sinetrack.run(write(text), **options)
    return str(caught.value)


def assert_gain(report, factor):
    np.testing.assert_allclose(report["out"]["0"], factor * TONE, atol=1e-12)


def test_yaml_and_python_are_the_same_graph():
    graph = sinetrack.Graph(params={"factor": 2})
    graph.add("tone", "sine", frequency=50, rate=1e3, duration=0.1)
    graph.add("loud", "gain", factor="$factor")
    graph.add("out", "memory_sink")
    graph.connect("tone -> loud -> out")
    assert_gain(sinetrack.run(graph), 2)
    assert_gain(sinetrack.run(write(GOOD)), 2)


def test_direct_settings_win_over_the_config_which_wins_over_the_graph():
    config = write("version: 1\nparams: {factor: 3}", "c.yaml")
    assert_gain(sinetrack.run(write(GOOD), config=config), 3)
    assert_gain(sinetrack.run("g.yaml", config=config, params={"factor": 4}), 4)
    assert_gain(sinetrack.run("g.yaml", config=config, params={"loud.factor": 5}), 5)
    assert_gain(sinetrack.run("g.yaml", params={"factor": None}), 1)


def test_a_sub_graph_is_found_beside_its_parent_and_fans_out_its_input():
    Path("deep").mkdir()
    inner = """
        version: 1
        params: {by: 1}
        blocks: {scale: {type: gain, factor: $by}, sum: {type: add}}
        connect: [scale -> sum.a]
        inputs: {in: [scale, sum.b]}
        outputs: {out: sum}
    """
    write(inner, "deep/inner.yaml")
    outer = GOOD.replace("type: gain\n    factor:", "graph: inner.yaml\n    by:")
    assert_gain(sinetrack.run(write(outer, "deep/outer.yaml")), 3)
    assert_gain(sinetrack.run("deep/outer.yaml", params={"loud.scale.factor": 9}), 10)


@pytest.mark.parametrize(
    ("old", "new", "message"),
    [
        (
            "type: gain",
            "type: gian",
            'g.yaml:6: there is no block type "gian"; did you mean "gain"',
        ),
        ("    factor: $", "    fator: $", '7: block "loud" has no parameter "fator"; did you mean'),
        ("$factor", "$facter", 'g.yaml:7: the graph has no parameter "$facter"; did you mean "$fa'),
        ("{factor: 2}", "{factor: much}", 'g.yaml:2: block "loud": parameter "factor" is \'much\''),
        ("{factor: 2}", "{factor: true}", "a yes or no does not fit here"),
        ("{factor: 2}", "{factor: .nan}", "finite"),
        ("rate: 1e3", "rate: -1", 'g.yaml:4: block "tone": parameter "rate" is -1: it should be g'),
        ("rate: 1e3, ", "", 'g.yaml:4: block "tone": parameter "rate" is required'),
        ("-> loud ->", "-> luod ->", 'g.yaml:10: there is no block "luod"; did you mean "loud"?'),
        ("-> out", "-> out.inn", 'g.yaml:10: block "out" has no input "inn"; did you mean "in"?'),
        ("tone -> loud", "loud", 'g.yaml:5: input "in" of "loud" is not connected'),
        ("tone -> loud", "loud -> loud", "g.yaml:10: a cycle: loud -> loud"),
        ("-> out", "-> out\n  - tone -> out", 'g.yaml:11: input "in" of "out" is already fed by'),
        ("-> out", "-> out -> tone", 'g.yaml:10: block "out" has no output'),
        ("memory_sink", "summary_sink", 'g.yaml:10: "loud" gives samples, but input "in" of "out"'),
        ("{type: memory_sink}", "{type: add}", "several inputs; write out.a or out.b"),
        ("  out:", "  tone:", 'g.yaml:8: duplicate key "tone", first given on line 4'),
        ("  out:", "  o.ut:", 'g.yaml:8: block name "o.ut"'),
        ("{type: memory_sink}", "memory_sink", 'g.yaml:8: block "out" needs either "type" or'),
        ("{type: memory_sink}", "{graph: g.yaml}", "g.yaml:8: the graph g.yaml includes itself"),
        ("{type: memory_sink}", "{graph: traker}", 'no graph "traker"; did you mean "tracker"?'),
        ("connect:", "conect:", 'g.yaml:9: a graph has no key "conect"; did you mean "connect"?'),
        ("  - tone -> loud -> out", "  - [tone, out]", 'g.yaml:10: a connection is written "a ->'),
        ("version: 1", "version: 2", "g.yaml:1: version 2 is unknown"),
        ("version: 1", "", 'no version; add "version: 1"'),
        ("2}", "!!python/object/apply:os.getcwd []}", "g.yaml:2: YAML tags are not allowed"),
        ("{factor: 2}", "&a {factor: *a}", "g.yaml:2: alias *a names no finished anchor"),
        ("  loud:", "\tloud:", "g.yaml:5: not valid YAML: a tab"),
        ("version: 1", "version:\xa01", "g.yaml:1: not valid YAML: a no-break space"),
        ("frequency: 50", "freq: 50", 'did you mean "frequency"?'),
        ("type: gain", "type: tracker", 'is a graph, not a block type; write "graph: tracker"'),
        ("  out:", "  fit: {graph: tracker}\n  out:", 'g.yaml:8: input "in" of "fit.window"'),
        ("duration: 0.1", "duration: 1kHz", 'g.yaml:4: block "tone": parameter "duration"'),
        ("type: gain", "type: GAIN", 'did you mean "gain"?'),
        ("{factor: 2}", "[1]", 'g.yaml:2: "params" must be a mapping'),
        (GOOD, "", "g.yaml: the file is empty"),
        (GOOD, GOOD + "---\nversion: 1", "g.yaml:12: a second YAML document"),
    ],
)
def test_a_bad_graph_is_refused_with_its_line(old, new, message):
    assert old in GOOD
    assert message in refusal(GOOD.replace(old, new))


def test_a_bad_value_is_blamed_on_the_place_that_gave_it():
    config = write("version: 1\nparams:\n  factor: much", "c.yaml")
    assert refusal(GOOD, config=config).startswith('c.yaml:3: block "loud"')
    config = write("version: 1\nparams:\n  facter: 2", "c.yaml")
    assert 'c.yaml:3: the graph has no parameter "facter"; did' in refusal(GOOD, config=config)


def test_a_misspelt_parameter_is_refused_even_while_its_value_is_null():
    text = GOOD.replace("{factor: 2}", "{factor: null}").replace("    factor:", "    fator:")
    assert 'g.yaml:7: block "loud" has no parameter "fator"' in refusal(text)


def test_graphs_that_include_each_other():
    write("version: 1\nblocks: {x: {graph: g.yaml}}", "other.yaml")
    assert "includes itself" in refusal("version: 1\nblocks: {y: {graph: other.yaml}}")


def test_limits():
    assert "at most 256 KiB" in refusal(GOOD + "#" * 300_000)
    assert "nested more than 32" in refusal("version: 1\nparams: " + "[" * 5000)
    doubling = "".join(f"  a{n + 1}: &a{n + 1} [*a{n}, *a{n}, *a{n}]\n" for n in range(25))
    assert "aliases are expanded" in refusal("version: 1\nparams:\n  a0: &a0 x\n" + doubling)
    chained = "".join(f"  a{n + 1}: &a{n + 1} [*a{n}]\n" for n in range(200))
    assert "nested more than 32" in refusal("version: 1\nparams:\n  a0: &a0 x\n" + chained)
    gains = "".join(f"  g{n}: {{type: gain}}\n" for n in range(250))
    row = " -> ".join(f"g{n}" for n in range(250))
    long = GOOD.replace("  out:", gains + "  out:").replace("-> out", f"-> {row} -> out")
    assert "more than 200 blocks in a row" in refusal(long)


@pytest.mark.parametrize(
    ("blocks", "message"),
    [
        ("{a: {graph: NEXT}}", "nested more than 16"),
        ("{a: {graph: NEXT, p: [$p, $p, $p, $p, $p, $p]}}", "values from parameters"),
    ],
)
def test_limits_across_sub_graphs(blocks, message):
    for level in range(20):
        text = f"version: 1\nparams: {{p: 1}}\nblocks: {blocks}"
        write(text.replace("NEXT", f"{level + 1}.yaml"), f"{level}.yaml")
    assert message in refusal("version: 1\nblocks: {a: {graph: 0.yaml}}")


def test_sub_graphs_cannot_multiply_without_bound():
    write("version: 1\nblocks: {a: {type: gain}}", "9.yaml")
    for level in range(9):
        blocks = ", ".join(f"b{n}: {{graph: {level + 1}.yaml}}" for n in range(9))
        write(f"version: 1\nblocks: {{{blocks}}}", f"{level}.yaml")
    assert "more than 2000 blocks" in refusal("version: 1\nblocks: {a: {graph: 0.yaml}}")


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "utf-16-be", "utf-32", "cp1252"])
@pytest.mark.parametrize("end", ["\n", "\r\n", "\r"])
def test_encodings_and_line_ends(encoding, end):
    Path("g.yaml").write_bytes(("# größe\n" + GOOD).replace("\n", end).encode(encoding))
    assert_gain(sinetrack.run("g.yaml"), 2)


def test_a_value_in_an_unknown_code_page_is_not_guessed():
    Path("g.yaml").write_bytes((GOOD + "description: größe").encode("cp1252"))
    with pytest.raises(InputError, match="g.yaml:11: .* save the file as UTF-8"):
        sinetrack.run("g.yaml")


def test_anchors_merges_and_dollars():
    text = GOOD.replace("tone: {", "tone: &t {").replace(
        "  out: {type: memory_sink}",
        "  out: {type: memory_sink}\n  two: {<<: *t, duration: 0.002}\n"
        "  file: {type: csv_sink, path: $$a.csv}",
    )
    assert_gain(sinetrack.run(write(text + "  - two -> file\n")), 2)
    assert len(Path("$a.csv").read_text().splitlines()) == 3


@pytest.mark.parametrize(
    ("text", "value"),
    [
        ("1e-3", 0.001),
        ("no", "no"),
        ("false", False),
        ("null", None),
        ("[45, 55]", [45, 55]),
        ("'12'", "12"),
        ("-", "-"),
        ("run #1: a=b.csv", "run #1: a=b.csv"),
        ("*.csv", "*.csv"),
        ("2026-01-02", "2026-01-02"),
    ],
)
def test_set_values(text, value):
    assert parse_setting(f"x={text}")[1].value == value


def test_no_output_may_be_an_input_or_be_written_twice():
    to_file = GOOD.replace("{type: memory_sink}", "{type: csv_sink, path: PATH}")
    Path("link.csv").symlink_to("g.yaml")
    assert "is an input of this run" in refusal(to_file.replace("PATH", "link.csv"))
    twice = to_file.replace("  out:", "  too: {type: csv_sink, path: ./PATH}\n  out:")
    assert "already written" in refusal(twice.replace("PATH", "a.csv") + "  - tone -> too")


def test_times_and_frequencies_may_have_a_unit():
    plain, spelt = "50, rate: 1e3, duration: 0.1", "[0.05 kHz], rate: 1k, duration: 100ms"
    assert_gain(sinetrack.run(write(GOOD.replace(plain, spelt))), 2)
