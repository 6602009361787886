"""The `jaxgeo` command. Command files import JAX only when they run, so help is quick."""

import sys
from importlib import import_module

import click

from jaxgeo import __version__
from jaxgeo.cli.interrupt import INTERRUPTED
from jaxgeo.core.errors import InputError
from jaxgeo.runtime.cache import expect_no_user_code
from jaxgeo.runtime.collector import spare_lasting_objects

_COMMANDS = (
    "cv", "fit", "outliers", "influence", "variogram", "krige", "pattern", "wombling",
    "study", "cost", "report", "devices",
)  # fmt: skip


class _Commands(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_COMMANDS)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        return import_module(f"jaxgeo.cli.{cmd_name}").command if cmd_name in _COMMANDS else None


@click.group(cls=_Commands, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="jaxgeo")
def jaxgeo() -> None:
    """Bayesian cross-validation of geostatistical models."""


def main() -> None:
    """Run a command. Bad input exits 2, a failing disk 1 and Ctrl-C 130, with no traceback."""
    spare_lasting_objects()
    expect_no_user_code()
    try:
        sys.exit(jaxgeo.main(prog_name="jaxgeo", standalone_mode=False))
    except click.ClickException as error:
        error.show()
        sys.exit(error.exit_code)
    except click.Abort:
        click.echo("Interrupted.", err=True)
        sys.exit(INTERRUPTED)
    except (InputError, OSError) as error:
        from jaxgeo.results.display import printable

        click.echo(f"Error: {printable(str(error))}", err=True)
        sys.exit(2 if isinstance(error, InputError) else 1)
