"""One run of `sdeverify check`, from its flags to its exit code."""

import os
import signal
import sys
from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import click

from sdeverify.batch.certificates import CertificateStore
from sdeverify.batch.files import require_writable
from sdeverify.batch.process import WorkerProcess
from sdeverify.batch.runner import Backend, Runner
from sdeverify.batch.sources import Sources
from sdeverify.batch.supervisor import Supervisor
from sdeverify.cli.outputs import Destinations, Outputs
from sdeverify.cli.progress import Progress
from sdeverify.cli.shared import print_text
from sdeverify.cli.stopping import StopRequest
from sdeverify.core.spec import Overrides


@dataclass(frozen=True)
class Request:
    specs: Sequence[str]
    parameters: Mapping[str, str]
    sweeps: Mapping[str, Sequence[str]]
    horizon: str | None
    threshold: str | None
    search: Mapping[str, object]
    timeout: float | None
    jobs: int | None
    scheduler: str | None
    certificate: str | None
    output: str | None
    junit: str | None
    report: str | None
    quiet: bool
    verbose: bool


def run_checks(request: Request, started: Sequence[WorkerProcess]) -> int:
    files = [path for path in (request.output, request.junit, request.report) if path]
    for path in files:
        require_writable(path)
    overrides = Overrides(request.parameters, request.horizon, request.threshold, request.search)
    sources = Sources(request.specs, overrides, request.sweeps, ignored=files)
    store = CertificateStore.prepare(request.certificate, sources.is_batch) if request.certificate else None
    backend, slots, cores = _backend(request, sources, started)
    stop = StopRequest(watch_stdout=request.output is None)
    destinations = Destinations(request.output, request.junit, request.report)
    outputs = Outputs(destinations, sources.is_batch, request.quiet)

    with ExitStack() as stack:
        stack.enter_context(stop.listening())
        stack.callback(backend.close)
        stack.enter_context(outputs.writing_verdicts())
        progress = stack.enter_context(closing(_start_progress(request, sources)))
        runner = Runner(
            backend, progress, stop.is_made, slots, cores, request.timeout, store, bool(request.report)
        )
        for outcome in stack.enter_context(closing(runner.outcomes(sources))):
            try:
                outputs.add(outcome, progress)
            except BrokenPipeError:
                stop.make(signal.SIGPIPE)

    # A reader that leaves after the last verdict has cut nothing short.
    stopped_by = (
        None if stop.signal == signal.SIGPIPE and outputs.finished == sources.expected else stop.signal
    )
    outputs.finish(stopped_by, sources.expected)
    return outputs.exit_code if stopped_by is None else 128 + stopped_by


def available_cores() -> int:
    """The cores that this process may use, within its container's quota if it has one."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    try:
        with open("/sys/fs/cgroup/cpu.max") as file:
            quota, period = map(int, file.read().split())
    except (OSError, ValueError):
        return cores
    return max(1, min(cores, round(quota / period)))


def _backend(
    request: Request, sources: Sources, started: Sequence[WorkerProcess]
) -> tuple[Backend, int, int]:
    """Where tasks run, how many at once, and on how many cores each."""
    if request.scheduler is None:
        jobs = request.jobs or available_cores()
        return (Supervisor(started), 1, jobs) if sources.expected == 1 else (Supervisor(started), jobs, 1)

    from sdeverify.batch.cluster import Cluster, ClusterError

    try:
        cluster = Cluster(request.scheduler, request.verbose)
    except ClusterError as error:
        raise click.BadParameter(str(error), param_hint="--scheduler") from None
    if cluster.threads == 0 and not request.quiet:
        print_text("The cluster has no workers yet; waiting for one.")
    return cluster, request.jobs or cluster.slots, 1


def _start_progress(request: Request, sources: Sources) -> Progress:
    if request.quiet or not sys.stderr.isatty():
        return Progress(request.verbose)

    from sdeverify.cli.live import LiveProgress

    return LiveProgress(request.verbose, sources)
