import json
import shlex
import signal
import subprocess
import sys
from xml.etree import ElementTree

import pytest
from cli_support import (
    PATIENCE,
    assert_all_end,
    parse_lines,
    read_until,
    ruin,
    running,
    wait_for,
    write,
)

from sdeverify.batch.files import WriteError, replacing, write_atomically


@pytest.fixture
def specs(tmp_path):
    write(tmp_path, a=ruin("first"), b=ruin("slow"), c=ruin("last"))
    return tmp_path


@pytest.mark.slow
def test_a_lost_worker_costs_only_its_own_spec(specs):
    with running("check", ".", "--jobs", "1", "--verbose", cwd=specs) as process:
        read_until(process.stderr, "slow: hanging")
        (worker,) = process.children()
        worker.kill()
        output, _ = process.communicate(timeout=PATIENCE)
    first, slow, last = parse_lines(output)
    assert (first["verdict"], slow["verdict"], last["verdict"]) == ("bounded", "error", "bounded")
    assert (process.returncode, slow["error"]["internal"]) == (70, True)


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="only Linux tells a worker's memory")
def test_a_search_that_outgrows_its_time_or_memory_is_ended_and_keeps_its_bounds(tmp_path):
    write(tmp_path, a=ruin("hungry"), b=ruin("late"))
    with running("check", ".", "--jobs", "1", cwd=tmp_path) as process:
        hungry, late = parse_lines(process.communicate(timeout=PATIENCE)[0])
    assert (process.returncode, hungry["verdict"], late["verdict"]) == (0, "bounded", "bounded")
    assert "GB of memory" in hungry["notes"][0] and "what its effort promises" in late["notes"][0]


@pytest.mark.slow
def test_a_timeout_stops_a_frozen_search_and_keeps_the_best_bound(specs):
    with running(
        "check", "b.yaml", "--timeout", "6", "-v", "--certificate", "proof.json", cwd=specs
    ) as process:
        read_until(process.stderr, "slow: hanging")
        descendants = process.children(recursive=True)
        for each in descendants:
            each.suspend()
        output, _ = process.communicate(timeout=PATIENCE)
    verdict = json.loads(output)
    assert (process.returncode, verdict["verdict"], verdict["certificate"]) == (0, "bounded", "proof.json")
    assert "timeout of 6 s" in verdict["notes"][0]
    assert_all_end(descendants)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("number", "code", "hooks"), [(signal.SIGINT, 130, ["windows"]), (signal.SIGTERM, 143, [])]
)
def test_an_interrupt_keeps_finished_verdicts_even_behind_an_unfinished_one(specs, number, code, hooks):
    flags = ["--jobs", "2", "--output", "out.jsonl", "--junit", "junit.xml", "--certificate", "proofs"]
    with running("check", ".", *flags, cwd=specs, hooks=hooks) as process:
        wait_for(lambda: list(specs.glob("proofs/a-*")) and list(specs.glob("proofs/c-*")))
        descendants = process.children(recursive=True)
        process.send_signal(number)
        _, errors = process.communicate(timeout=PATIENCE)
    assert process.returncode == code
    assert errors.endswith("Interrupted: 2 of 3 finished.\n")
    assert [verdict["name"] for verdict in parse_lines((specs / "out.jsonl").read_text())] == [
        "first",
        "last",
    ]
    assert ElementTree.parse(specs / "junit.xml").getroot().get("errors") == "1"
    assert not list(specs.rglob("*.tmp"))
    assert_all_end(descendants)


def test_workers_do_not_outlive_a_killed_command(specs):
    with running("check", "b.yaml", "--jobs", "2", "--verbose", cwd=specs) as process:
        read_until(process.stderr, "slow: hanging")
        descendants = process.children(recursive=True)
        process.kill()
    assert_all_end(descendants)


def test_a_closed_pipe_ends_the_batch_quietly(specs):
    with running("check", ".", "--jobs", "1", cwd=specs) as process:
        assert json.loads(process.stdout.readline())["name"] == "first"
        descendants = process.children(recursive=True)
        process.stdout.close()
        assert (process.wait(PATIENCE), process.stderr.read()) == (141, "")
    assert_all_end(descendants)


def test_a_write_that_fails_midway_leaves_the_old_file(tmp_path):
    path = tmp_path / "file"
    path.write_text("old")
    with pytest.raises(WriteError, match="No space"), replacing(path) as file:
        file.write(b"new")
        raise OSError(28, "No space left on device")
    assert [(each.name, each.read_text()) for each in tmp_path.iterdir()] == [("file", "old")]


def test_a_write_keeps_links_and_permissions(tmp_path):
    target, link = tmp_path / "target", tmp_path / "link"
    target.write_text("old")
    target.chmod(0o640)
    link.symlink_to(target)
    write_atomically(link, "new")
    assert (link.is_symlink(), target.read_text(), target.stat().st_mode & 0o777) == (True, "new", 0o640)


@pytest.mark.slow
def test_an_interrupted_margin_prints_what_it_had_proved(tmp_path):
    write(tmp_path, ruin=ruin(threshold=0.05))
    flags = ["--vary", "edge=0.01,2", "--tolerance", "1e-6", "--verbose"]
    with running("margin", "ruin.yaml", *flags, cwd=tmp_path) as process:
        values = set()
        while len(values) < 3:
            values.add(process.stderr.readline().partition("]")[0])
        process.send_signal(signal.SIGINT)
        output, _ = process.communicate(timeout=PATIENCE)
    margin = json.loads(output)
    assert process.returncode == 130 and "interrupted" in margin["notes"][0] and margin["verdicts"]


def test_a_closed_standard_error_changes_nothing(tmp_path):
    write(tmp_path, ruin=ruin(threshold=0.5))
    command = f"{shlex.quote(sys.executable)} -m sdeverify check ruin.yaml 2>&-"
    done = subprocess.run(command, shell=True, cwd=tmp_path, stdout=subprocess.PIPE)
    assert (done.returncode, json.loads(done.stdout)["verdict"]) == (0, "safe")
