"""The `sdeverify` command, and the exit codes of whatever its subcommands do not handle."""

import os
import signal
import sys
from typing import Any

import click

from sdeverify.cli.check import check_command
from sdeverify.cli.margin import margin_command
from sdeverify.cli.plot import plot_command
from sdeverify.cli.scaffold import completion_command, init_command, schema_command
from sdeverify.cli.shared import CLOSED_PIPE, print_text
from sdeverify.cli.simulate import simulate_command
from sdeverify.cli.verify import verify_command
from sdeverify.core.version import VERSION


class _Program(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def main(self, *args: Any, **kwargs: Any) -> Any:
        _reopen_closed_outputs()
        return super().main(*args, **kwargs)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            return super().invoke(ctx)
        except (click.ClickException, click.exceptions.Exit):
            raise
        except (KeyboardInterrupt, click.Abort):
            sys.exit(128 + signal.SIGINT)
        except BrokenPipeError:
            sys.exit(128 + CLOSED_PIPE)
        except Exception as error:
            sys.exit(_report(error))


def _reopen_closed_outputs() -> None:
    """After `2>&-` there is no stream to write to, and the next file to be opened would take its number."""
    for number, name in ((1, "stdout"), (2, "stderr")):
        if getattr(sys, name) is None:
            os.dup2(os.open(os.devnull, os.O_WRONLY), number)
            os.set_inheritable(number, True)
            setattr(sys, name, os.fdopen(number, "w", closefd=False))


def _report(error: Exception) -> int:
    from sdeverify.batch.failures import describe_fault
    from sdeverify.batch.files import WriteError
    from sdeverify.core.spec import SpecError
    from sdeverify.core.verdict import EXIT_CODES, INTERNAL_FAULT

    if isinstance(error, SpecError | WriteError):
        print_text(str(error))
        return EXIT_CODES["error"]
    print_text(f"sdeverify: {describe_fault(error)}")
    return INTERNAL_FAULT


@click.group(
    cls=_Program,
    commands=[
        check_command,
        verify_command,
        margin_command,
        simulate_command,
        plot_command,
        init_command,
        schema_command,
        completion_command,
    ],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 110},
)
@click.version_option(VERSION, message="sdeverify %(version)s")
def main() -> None:
    """Prove bounds on the probability that a stochastic differential equation reaches an unsafe set.

    Start with `sdeverify init`, then `sdeverify check spec.yaml`.
    """
    # Our matrices are small: idle BLAS threads only slow the import of NumPy and compete with other jobs.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
