"""The `wibreath` command. Each subcommand's module is loaded only when it runs."""

import importlib
import io
import os
import sys
from pathlib import Path

import click

from wibreath import __version__
from wibreath.errors import WibreathError

_SUMMARIES = {
    "demo": "Measure breathing in a simulated room.",
    "analyze": "Measure breathing in recordings.",
    "info": "Describe a recording and its damage.",
    "flash": "Write the firmware and its settings to a board.",
    "setup": "Measure every night as a service, with a page for the phone.",
    "monitor": "Measure breathing live.",
    "record": "Save a sensor's raw packets.",
    "report": "Write a night as one HTML file.",
    "export": "Write the history as CSV or EDF+.",
    "nights": "Sum up each night of a history or a recording.",
    "forget": "Remove a sensor from the history and from Home Assistant.",
    "simulate": "Make a recording with known truth, or play a sensor.",
    "plan": "Predict where a sensor can be placed.",
    "evaluate": "Score methods on labelled recordings.",
    "bench": "Time the kernels against their references.",
    "doctor": "Check the installation, or a sensor's link.",
}


class _LazyGroup(click.Group):
    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(_SUMMARIES)

    def get_command(self, ctx: click.Context, cmd_name: str) -> click.Command | None:
        if cmd_name not in _SUMMARIES:
            return None
        # The matrices here are small: BLAS threads would only spin on a shared gateway's cores.
        # NumPy reads this when the command's module imports it.
        os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
        return importlib.import_module(f"wibreath.cli.{cmd_name}").command

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Commands"):
            formatter.write_dl(list(_SUMMARIES.items()))

    def invoke(self, ctx: click.Context) -> None:
        try:
            _prepare_output()
            super().invoke(ctx)
            sys.stdout.flush()
        except WibreathError as error:
            raise click.ClickException(str(error)) from error
        except BrokenPipeError:
            ctx.exit(0)  # The reader left, as `head` does.
        except OSError as error:
            where = f"{error.filename}: " if error.filename else ""
            raise click.ClickException(f"{where}{error.strerror or error}") from error
        finally:
            _drop_unwritable_output()


def _drop_unwritable_output() -> None:
    """The fault has been dealt with, but Python would meet it again when it flushes at exit."""
    for stream in filter(None, (sys.stdout, sys.stderr)):
        try:
            stream.flush()
        except OSError:
            os.dup2(os.open(os.devnull, os.O_WRONLY), stream.fileno())


def _prepare_output() -> None:
    for name in ("stdout", "stderr"):
        if getattr(sys, name) is None:  # The caller closed it.
            setattr(sys, name, Path(os.devnull).open("w"))  # noqa: SIM115
    # A file's or a sensor's name need not fit the terminal's encoding.
    out = sys.stdout
    if isinstance(out, io.TextIOWrapper) and (out.errors == "strict" or out.encoding != "utf-8"):
        out.reconfigure(errors="backslashreplace")


@click.group(cls=_LazyGroup, context_settings={"help_option_names": ["-h", "--help"]})
@click.version_option(__version__, prog_name="wibreath")
def main() -> None:
    """Breathing rate from Wi-Fi channel state information. Not a medical device."""
