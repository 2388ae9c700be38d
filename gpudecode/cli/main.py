"""Picks the command, and turns every expected failure into one line."""

from __future__ import annotations

import argparse
import os
import signal
import sys
import warnings
from collections.abc import Sequence
from importlib import import_module
from importlib.metadata import version

from gpudecode import _native
from gpudecode.common.options import USE_THE_CASCADE

COMMANDS = (
    "predict",
    "count_mistakes",
    "inspect",
    "collect",
    "estimate",
    "fit",
    "plot",
    "fpga",
    "selftest",
)


def make_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(
        prog="gpudecode",
        description="A batch decoder for any Stim model, with soft outputs.",
        epilog="example:\n  gpudecode predict --dem model.dem --in dets.b8 --out predictions.01",
        formatter_class=argparse.RawDescriptionHelpFormatter,
    )
    parser.add_argument("--version", action="version", version=f"gpudecode {version('gpudecode')}")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    for name in COMMANDS:
        module = import_module(f"gpudecode.cli.{name}")
        command = commands.add_parser(
            name,
            help=module.__doc__,
            description=module.__doc__,
            epilog=f"example:\n  {module.EXAMPLE}",
            formatter_class=argparse.RawDescriptionHelpFormatter,
            allow_abbrev=False,  # So that a new flag never breaks an old command.
        )
        module.add_arguments(command)
        command.set_defaults(run=module.run)
    return parser


def main(arguments: Sequence[str] | None = None) -> int:
    # Unwinding, rather than dying, removes half-written files.
    usual = signal.signal(signal.SIGTERM, lambda *_: sys.exit(128 + signal.SIGTERM))
    _native.enforce_sigterm()  # Python's handler cannot run while Stim is busy.
    try:
        args = make_parser().parse_args(arguments)
        with warnings.catch_warnings():
            warnings.showwarning = _show_warning
            status = args.run(args) or 0
        sys.stdout.flush()
        return status
    except KeyboardInterrupt:
        return 128 + signal.SIGINT
    except BrokenPipeError:
        # Python flushes stdout again as it exits, and would complain.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except (MemoryError, OSError, RuntimeError, ValueError) as error:
        print(f"gpudecode: {_one_line(error)}", file=sys.stderr)
        return 1
    finally:
        signal.signal(signal.SIGTERM, usual)


def _show_warning(message: Warning | str, *_: object, **__: object) -> None:
    print(f"gpudecode: warning: {message}", file=sys.stderr)


def _one_line(error: BaseException) -> str:
    if isinstance(error, OSError) and error.filename:
        return f"{error.filename}: {error.strerror}."
    message = str(error).replace("ignore_hyperedges=True", "--ignore_hyperedges")
    message = message.replace(USE_THE_CASCADE.partition(": ")[2], "use --cascade.")
    return " ".join(message.split()) or type(error).__name__
