import io
import json
from xml.etree import ElementTree

import pytest
import yaml
from cli_support import parse_lines, ruin, ruin_probability, sdeverify, write

from sdeverify.batch.entry import Entry
from sdeverify.cli.sources import Sources
from sdeverify.core.spec import Document, Overrides
from sdeverify.core.verdict import Failure, Verdict
from sdeverify.report.junit import JUnitReport

AWKWARD_NAME = '<a href="x">&\x01'


@pytest.fixture(scope="module")
def mixed(tmp_path_factory):
    """One batch with every outcome and every kind of source."""
    folder = tmp_path_factory.mktemp("mixed")
    write(folder / "specs", a=ruin("a", threshold=0.5), b="drift: [", c=ruin(AWKWARD_NAME, threshold=0.032))
    write(folder / "specs" / "deeper", d=ruin("d1") + "---\n" + ruin("d2", initial="x == 3.9", threshold=0.1))
    write(folder / "specs" / ".hidden", e=ruin("hidden"))
    (folder / "specs" / "notes.txt").write_text("not a spec")
    piped = "\n".join(json.dumps(yaml.safe_load(ruin(name))) for name in ("p1", "p2"))
    arguments = ["specs", "missing.yaml", "-", "--jobs", "2", "--junit", "junit.xml"]
    return folder, sdeverify("check", *arguments, cwd=folder, stdin=piped)


def test_verdicts_come_in_input_order_and_bad_specs_cost_only_themselves(mixed):
    _, done = mixed
    assert [(verdict["name"], verdict["verdict"]) for verdict in done.verdicts] == [
        ("a", "safe"),
        ("b", "error"),
        (AWKWARD_NAME, "unknown"),
        ("d1", "bounded"),
        ("d2", "unsafe"),
        ("missing", "error"),
        ("p1", "bounded"),
        ("p2", "bounded"),
    ]
    assert done.returncode == 2


def test_the_summary_names_errors_and_counts_outcomes(mixed):
    _, done = mixed
    lines = done.stderr.splitlines()
    assert "missing.yaml: cannot read: No such file or directory" in lines
    assert lines[-1].endswith("1 safe, 3 bounded, 1 unknown, 1 unsafe, 2 error")
    assert [line.split()[:2] for line in lines[-3:-1]] == [["p1", "bounded"], ["p2", "bounded"]]
    assert "\x01" not in done.stderr


def test_junit_fails_unknown_and_unsafe_and_keeps_text_as_text(mixed):
    folder, done = mixed
    suite = ElementTree.parse(folder / "junit.xml").find("testsuite")
    assert [suite.get(count) for count in ("tests", "failures", "errors")] == ["8", "2", "2"]
    failed = {case.get("name"): case[0].get("type") for case in suite if case[0].tag == "failure"}
    assert failed == {'<a href="x">&\\x01': "unknown", "d2": "unsafe"}
    assert [json.loads(case.findtext("system-out")) for case in suite] == done.verdicts


def test_a_sweep_is_a_grid_whose_last_flag_runs_fastest(tmp_path):
    write(
        tmp_path,
        ruin=ruin(
            parameters={"edge": 0.5, "top": 4}, domain="0 <= x <= top", unsafe="x == top", threshold=0.03
        ),
    )
    sweeps = ["--sweep", "edge=0.5,1", "--sweep", "top=3,4"]
    done = sdeverify("check", "ruin.yaml", *sweeps, "--output", "out.jsonl", cwd=tmp_path)
    verdicts = parse_lines((tmp_path / "out.jsonl").read_text())
    points = [(verdict["parameters"]["edge"], verdict["parameters"]["top"]) for verdict in verdicts]
    assert points == [("1/2", "3"), ("1/2", "4"), ("1", "3"), ("1", "4")]
    assert (
        verdicts[3]["lower_bound"]
        <= ruin_probability(1)
        <= verdicts[3]["upper_bound"]
        < ruin_probability(0.5)
    )
    assert (done.returncode, done.stdout) == (4, "")
    assert "ruin [edge=1, top=3]" in done.stderr


def test_jobs_do_not_change_the_verdicts(mixed):
    folder, side_by_side = mixed
    one_by_one = sdeverify("check", "specs/deeper", "--jobs", "1", cwd=folder)
    bounds = [
        [(v["lower_bound"], v["upper_bound"]) for v in run]
        for run in (one_by_one.verdicts, side_by_side.verdicts[3:5])
    ]
    assert bounds[0] == bounds[1]


def test_the_report_covers_good_and_bad_specs(tmp_path):
    write(tmp_path, good=ruin("a <good> one"), broken="drift: [")
    assert sdeverify("check", ".", "--report", "page.html", cwd=tmp_path).returncode == 2
    page = (tmp_path / "page.html").read_text()
    assert "a &lt;good&gt; one" in page
    assert "broken" in page


def test_a_folder_skips_what_the_run_writes_and_survives_a_loop(tmp_path):
    write(tmp_path, a=ruin())
    for name in ("out.json", "a-0123.cert.json"):
        (tmp_path / name).write_text("{}")
    (tmp_path / "loop").symlink_to(tmp_path)
    sources = Sources([str(tmp_path)], Overrides(), {}, ignored=[str(tmp_path / "out.json")])
    assert [entry.source.path for entry in sources] == [str(tmp_path / "a.yaml")]


def test_no_spec_is_never_a_quiet_success(tmp_path):
    done = sdeverify("check", ".", "-", cwd=tmp_path)
    assert (done.returncode, [verdict["verdict"] for verdict in done.verdicts]) == (2, ["error", "error"])


def test_a_huge_grid_is_not_built_in_advance(tmp_path):
    write(tmp_path, a=ruin())
    sweeps = {name: [str(value) for value in range(1000)] for name in "pqrs"}
    sources = Sources([str(tmp_path)], Overrides(), sweeps)
    assert sources.expected == 10**12
    assert next(iter(sources)).swept == dict.fromkeys("pqrs", "0")


def test_junit_cases_have_bodies_and_distinct_names():
    report, file = JUnitReport(), io.BytesIO()
    for label in ("a", "a #2", "a", "a"):
        report.add(label, Verdict("a", "unsafe", "a.yaml", lower_bound=0.5))
    report.add("b", Verdict("b", "error", "b.yaml", error=Failure("no drift", 3, 1)))
    report.add_interruption()
    report.write(file)
    cases = ElementTree.fromstring(file.getvalue()).findall("testsuite/testcase")
    assert [case.get("name") for case in cases[:4]] == ["a", "a #2", "a #3", "a #4"]
    assert [case[0].text for case in cases[3:5]] == [
        "unsafe: 0.5 <= P(failure) <= 1 over all time",
        "b.yaml:3:1: no drift",
    ]
    assert cases[5][0].text


@pytest.mark.parametrize("name", ["horizon", "threshold"])
def test_a_sweep_of_the_question_yields_to_a_parameter_of_that_name(name):
    plain, shadowed = (Entry(Document(ruin(parameters={"edge": 1, **own}), "a")) for own in ({}, {name: 1}))
    assert [float(getattr(each.problem(), name)) for each in plain.grid({name: ["0.25", "1/2"]})] == [
        0.25,
        0.5,
    ]
    (problem,) = (each.problem() for each in shadowed.grid({name: ["0.25"]}))
    assert (getattr(problem, name), problem.parameters[name]) == (None, "1/4")
