"""Worker processes, running the functions of `worker_targets`."""

import os
import subprocess
import sys
import time
from pathlib import Path

import pytest

from sdeverify.workers import Worker

on_linux = pytest.mark.skipif(sys.platform != "linux", reason="reads /proc")


@pytest.fixture
def start(monkeypatch):
    monkeypatch.syspath_prepend(Path(__file__).parent)
    started = []
    yield lambda function: started.append(Worker(f"worker_targets:{function}")) or started[-1]
    for worker in started:
        worker.kill()


def wait_until_gone(process):
    for _ in range(500):
        try:
            if Path(f"/proc/{process}/stat").read_text().split()[2] == "Z":
                return True
        except OSError:
            return True
        time.sleep(0.01)
    return False


def test_large_messages_cross_whole_among_stray_prints(start, tmp_path, monkeypatch):
    (tmp_path / "sitecustomize.py").write_text("print('hello', end='', flush=True)")
    monkeypatch.syspath_prepend(tmp_path)
    worker, message = start("echo"), os.urandom(3_000_000)
    assert not worker.poll()
    worker.send(message)
    assert worker.recv() == message


def test_a_death_ends_the_connection_after_the_last_message(start):
    worker = start("exit_after_one")
    assert worker.recv() == "last"
    with pytest.raises(EOFError):
        worker.recv()
    assert worker.kill() == 7
    with pytest.raises(EOFError):
        worker.send("anyone?")


@on_linux
def test_killing_a_worker_ends_its_own(start):
    worker = start("nest")
    inner = worker.recv()
    assert worker.memory() > 5e6
    worker.kill()
    assert wait_until_gone(inner)


@on_linux
def test_a_worker_ends_with_its_parent_and_does_not_run_its_script(tmp_path):
    script = tmp_path / "script.py"
    script.write_text(
        f"import os, sys; sys.path.append({str(Path(__file__).parent)!r})\n"
        "from sdeverify.workers import Worker\n"
        "print(Worker('worker_targets:sleep').recv(), flush=True); os._exit(0)"
    )
    (process,) = subprocess.run([sys.executable, script], stdout=subprocess.PIPE, text=True).stdout.split()
    assert wait_until_gone(process)
