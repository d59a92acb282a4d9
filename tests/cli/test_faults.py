import json
import signal
import sys
from xml.etree import ElementTree

import psutil
import pytest
from cli_support import (
    PATIENCE,
    SLOW,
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
    write(tmp_path, a=ruin("first"), b=SLOW, c=ruin("last"))
    return tmp_path


def exhaust_memory(worker):
    worker.rlimit(psutil.RLIMIT_AS, (worker.memory_info().vms // 2,) * 2)


@pytest.mark.parametrize(
    "harm",
    [
        psutil.Process.kill,
        pytest.param(
            exhaust_memory, marks=pytest.mark.skipif(sys.platform != "linux", reason="needs prlimit")
        ),
    ],
)
def test_a_lost_worker_costs_only_its_own_spec(specs, harm):
    with running("check", ".", "--jobs", "1", "--verbose", cwd=specs) as process:
        read_until(process.stderr, "slow: ")
        (worker,) = process.children()
        harm(worker)
        output, _ = process.communicate(timeout=PATIENCE)
    first, slow, last = parse_lines(output)
    assert (first["verdict"], slow["verdict"], last["verdict"]) == ("bounded", "error", "bounded")
    assert (process.returncode, slow["error"]["internal"]) == (70, True)


def test_a_timeout_stops_a_frozen_search_and_its_children_and_keeps_the_best_bound(specs):
    flags = ["--jobs", "2", "--timeout", "8", "--verbose", "--certificate", "proof.json"]
    with running("check", "b.yaml", *flags, cwd=specs) as process:
        for _ in range(4):
            read_until(process.stderr, "slow: ")
        descendants = process.children(recursive=True)
        for each in descendants:
            each.suspend()
        output, _ = process.communicate(timeout=PATIENCE)
    verdict = json.loads(output)
    assert (process.returncode, verdict["verdict"], verdict["certificate"]) == (0, "bounded", "proof.json")
    assert "timeout of 8 s" in verdict["notes"][0]
    assert_all_end(descendants)


@pytest.mark.parametrize(("number", "code"), [(signal.SIGINT, 130), (signal.SIGTERM, 143)])
def test_an_interrupt_keeps_finished_verdicts_even_behind_an_unfinished_one(specs, number, code):
    flags = ["--jobs", "2", "--output", "out.jsonl", "--junit", "junit.xml", "--certificate", "proofs"]
    with running("check", ".", *flags, cwd=specs) as process:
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
        read_until(process.stderr, "slow: ")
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
