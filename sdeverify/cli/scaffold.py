"""The commands that set a user up: `init`, `schema` and `completion`."""

import os

import click

from sdeverify.cli.shared import PATH, print_json, print_text


@click.command("init", short_help="Write a commented starter spec.")
@click.argument("name", default="spec", type=PATH)
def init_command(name: str) -> None:
    """Write a commented starter spec to NAME.yaml (by default spec.yaml), or to standard output for -.

    An existing file is never replaced.
    """
    import shlex

    from sdeverify.advice.starter import starter_spec
    from sdeverify.batch.files import WriteError, write_atomically

    if name == "-":
        click.echo(starter_spec("spec"), nl=False)
        return
    if not os.path.basename(name):
        name += "spec"
    path = name if name.lower().endswith((".yaml", ".yml")) else f"{name}.yaml"
    if os.path.lexists(path):
        raise WriteError(path, "it exists already; choose another name")
    write_atomically(path, starter_spec(os.path.splitext(os.path.basename(path))[0]))
    print_text(f"Wrote {path}. Edit it, then run: sdeverify check {shlex.quote(path)}")


@click.command("schema", short_help="Print the JSON Schemas of spec and verdict.")
@click.argument("kind", required=False, type=click.Choice(["spec", "verdict"]))
def schema_command(kind: str | None) -> None:
    """Print one JSON Schema, or both under the keys `spec` and `verdict`."""
    from sdeverify.advice.schema import schemas

    print_json(schemas()[kind] if kind else schemas())


@click.command("completion", short_help="Print a shell's completion script.")
@click.argument("shell", type=click.Choice(["bash", "zsh", "fish"]))
@click.pass_context
def completion_command(context: click.Context, shell: str) -> None:
    """Print the completion script for a shell. In ~/.bashrc, for example:

    \b
        eval "$(sdeverify completion bash)"
    """
    from click.shell_completion import get_completion_class

    completion = get_completion_class(shell)
    assert completion is not None
    click.echo(completion(context.find_root().command, {}, "sdeverify", "_SDEVERIFY_COMPLETE").source())
