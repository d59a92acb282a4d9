"""A real Dask scheduler and two workers, all on loopback."""

import json
import signal
import sys
from contextlib import ExitStack, suppress

import psutil
import pytest
from cli_support import (
    PATIENCE,
    assert_all_end,
    hooked,
    parse_lines,
    ruin,
    ruin_probability,
    running,
    sdeverify,
    wait_for,
    write,
)

pytest.importorskip("distributed", reason="needs the cluster extra")

pytestmark = pytest.mark.slow

LOOPBACK_ONLY = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]


class LoopbackCluster:
    def __init__(self, folder, stack, workers):
        self.folder, self._stack = folder, stack
        record = folder / "scheduler.json"
        self.scheduler = self._start("scheduler", "--port", "0", "--scheduler-file", record)
        wait_for(lambda: record.exists() and record.read_text().endswith("}"))
        self.address = json.loads(record.read_text())["address"]
        self.workers = [
            self._start("worker", self.address, "--nthreads", "1", "--no-nanny") for _ in range(workers)
        ]

    def _start(self, role, *arguments):
        log = self._stack.enter_context((self.folder / f"{role}.log").open("a"))
        command = [sys.executable, "-m", f"distributed.cli.dask_{role}", *arguments, *LOOPBACK_ONLY]
        process = self._stack.enter_context(
            psutil.Popen(command, cwd=self.folder, stdout=log, stderr=log, env=hooked("scripted"))
        )
        self._stack.callback(self._kill, process)
        return process

    @staticmethod
    def _kill(process):
        with suppress(psutil.NoSuchProcess):
            process.kill()


@pytest.fixture
def start_cluster(tmp_path_factory):
    with ExitStack() as stack:
        yield lambda workers: LoopbackCluster(tmp_path_factory.mktemp("cluster"), stack, workers)


def test_a_batch_survives_the_death_of_a_worker(start_cluster, tmp_path):
    cluster = start_cluster(workers=2)
    write(tmp_path, ruin=ruin())
    edges = [step / 10 for step in range(1, 5)]
    flags = ["--sweep", f"edge={','.join(map(str, edges))}", "--certificate", "proofs"]
    with running("check", "ruin.yaml", *flags, "--scheduler", cluster.address, cwd=tmp_path) as process:
        # A search process that has only just appeared is still at its first task.
        orphans = wait_for(cluster.workers[0].children)
        cluster.workers[0].kill()
        output, _ = process.communicate(timeout=PATIENCE)
    assert process.returncode == 0
    for edge, verdict in zip(edges, parse_lines(output), strict=True):
        assert verdict["lower_bound"] <= ruin_probability(edge) <= verdict["upper_bound"] < 0.3
        assert (tmp_path / verdict["certificate"]).is_file()
    assert_all_end(orphans)
    assert not cluster.workers[1].children()


def test_an_interrupt_saves_the_proof_and_frees_the_cluster_and_a_lost_scheduler_is_a_fault(
    start_cluster, tmp_path
):
    cluster = start_cluster(workers=1)
    write(tmp_path, slow=ruin("slow"))

    searches = cluster.workers[0].children
    flags = ["--scheduler", cluster.address, "--certificate", "proof.json"]
    with running("check", "slow.yaml", *flags, cwd=tmp_path) as process:
        started = wait_for(searches)
        wait_for((cluster.folder / "hanging").exists)
        process.send_signal(signal.SIGINT)
        assert process.wait(PATIENCE) == 130
    (saved,) = sdeverify("verify", "slow.yaml", "proof.json", cwd=tmp_path).verdicts
    assert saved["lower_bound"] <= ruin_probability() <= saved["upper_bound"] < 0.1
    assert_all_end(started)
    wait_for(lambda: not searches())

    with running("check", "slow.yaml", "--scheduler", cluster.address, cwd=tmp_path) as process:
        wait_for(searches)
        cluster.scheduler.kill()
        output, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, json.loads(output)["verdict"]) == (70, "error")
    assert "the cluster failed" in errors
    assert "Traceback" not in errors


def test_a_malformed_address_is_bad_input(tmp_path):
    write(tmp_path, ruin=ruin())
    with running("check", "ruin.yaml", "--scheduler", "nonsense://127.0.0.1", cwd=tmp_path) as process:
        output, errors = process.communicate(timeout=PATIENCE)
    assert (process.returncode, output) == (2, "")
    assert "cannot reach a Dask scheduler" in errors
