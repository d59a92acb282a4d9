"""One run of `sdeverify check`, from its flags to its exit code."""

from collections.abc import Mapping, Sequence
from contextlib import ExitStack, closing
from dataclasses import dataclass

import click

from sdeverify.batch.process import WorkerProcess, available_cores
from sdeverify.batch.runner import Backend, Runner, share_cores
from sdeverify.batch.supervisor import Supervisor
from sdeverify.cli.certificates import CertificateStore
from sdeverify.cli.destinations import require_harmless
from sdeverify.cli.display import start_progress
from sdeverify.cli.inputs import read_stdin_once
from sdeverify.cli.outputs import Destinations, Outputs
from sdeverify.cli.shared import CLOSED_PIPE, print_text
from sdeverify.cli.sources import Sources
from sdeverify.cli.stopping import StopRequest
from sdeverify.core.spec import Overrides
from sdeverify.report.checked import MOST_ILLUSTRATED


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
    read_stdin_once(*request.specs)
    flags = ("certificate", "output", "junit", "report")
    require_harmless({f"--{flag}": getattr(request, flag) for flag in flags}, request.specs)
    files = [path for path in (request.output, request.junit, request.report) if path]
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
        progress = start_progress(request.quiet, request.verbose, lambda: sources.expected)
        stack.callback(progress.close)
        proofs_kept = MOST_ILLUSTRATED if request.report else 0
        runner = Runner(backend, slots, cores, request.timeout, store, proofs_kept, progress, stop.is_made)
        for outcome in stack.enter_context(closing(runner.outcomes(sources))):
            try:
                outputs.add(outcome, progress)
            except BrokenPipeError:
                stop.make(CLOSED_PIPE)

    # A reader that leaves after the last verdict has cut nothing short.
    stopped_by = None if stop.signal == CLOSED_PIPE and outputs.finished == sources.expected else stop.signal
    outputs.finish(stopped_by, sources.expected)
    return outputs.exit_code if stopped_by is None else 128 + stopped_by


def _backend(
    request: Request, sources: Sources, started: Sequence[WorkerProcess]
) -> tuple[Backend, int, int]:
    """Where tasks run, how many at once, and on how many cores each."""
    if request.scheduler is None:
        return Supervisor(started), *share_cores(request.jobs or available_cores(), sources.expected)

    from sdeverify.batch.cluster import Cluster, ClusterError

    try:
        cluster = Cluster(request.scheduler, request.verbose)
    except ClusterError as error:
        raise click.BadParameter(str(error), param_hint="--scheduler") from None
    if cluster.threads == 0 and not request.quiet:
        print_text("The cluster has no workers yet; waiting for one.")
    return cluster, request.jobs or cluster.slots, 1
