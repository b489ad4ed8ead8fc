"""The command line. Only the chosen command's module is imported, and for ``--help`` none is."""

import gc
import os
import sys
from importlib import import_module
from types import ModuleType

from irs_torch import __version__
from irs_torch.cli.declarations import declared
from irs_torch.cli.parser import Parser, call_with_flags
from irs_torch.cli.spelling import spelling_out
from irs_torch.io.account import collecting
from irs_torch.numerics.memory import is_allocation_failure

COMMANDS = {
    "compare": "compare solvers: a table, a plot and TensorBoard curves",
    "solve": "design the surface and the precoder for the channels in a file",
    "generate": "write synthetic channels to a file",
    "train": "learn a solver's schedules, or the weights of your own",
    "inspect": "show a channel file, or a trained solver's schedule or weights",
    "sweep": "vary one setting and plot each solver's rate",
    "reproduce": "redraw the paper's figures",
    "bench": "measure speed and memory",
}


@spelling_out()
def main(argv: list[str] | None = None) -> int:
    """Run one command and return the exit status: 2 for a user's mistake."""
    try:
        _dispatch(sys.argv[1:] if argv is None else argv)
        sys.stdout.flush()
    except ValueError as error:
        print(f"irs-torch: {error}", file=sys.stderr)
        return 2
    except KeyboardInterrupt:
        print("irs-torch: interrupted", file=sys.stderr)
        return 130
    except BrokenPipeError:
        # The reader, such as `head`, has left; Python's last flush must not fail as well.
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 141
    except SystemExit as stop:
        if not isinstance(stop.code, int | None):
            raise
        return stop.code or 0
    except Exception as error:
        if not is_allocation_failure(error):
            raise
        remedy = "use fewer or smaller channels, or allow the process more"
        print(f"irs-torch: out of memory; {remedy}", file=sys.stderr)
        return 2
    return 0


def _dispatch(argv: list[str]) -> None:
    listing = "\n".join(f"  {name:<11}{summary}" for name, summary in COMMANDS.items())
    parser = Parser(
        "irs-torch",
        "Precoder and reflecting-surface design for IRS-aided MIMO links.",
        f"commands:\n{listing}",
    )
    parser.add_argument("--version", action="version", version=f"irs-torch {__version__}")
    parser.add_argument("command", choices=COMMANDS, metavar="COMMAND", help="each has a --help")
    command = parser.parse_args(argv[:1] or ["--help"]).command
    if {"-h", "--help"} & {*argv[1:]}:
        _print_help(command)
    module = _load(command)
    from irs_torch.cli.output import note  # these load PyTorch
    from irs_torch.solvers.compiling import Savings, sparing

    # No kernel is compiled until a command says how large its job is. `bench` always needs them.
    with sparing(None if command == "bench" else Savings()), collecting(note):
        if hasattr(module, "main"):
            module.main(argv[1:])
        else:
            call_with_flags(f"irs-torch {command}", module.run, argv[1:])


def _load(command: str) -> ModuleType:
    """What the imports make lives to the end, so looking through it for garbage only costs time."""
    if "torch" in sys.modules or not gc.isenabled():  # a program that calls us keeps its own ways
        return import_module(f"{__name__}.{command}")
    gc.disable()
    try:
        return import_module(f"{__name__}.{command}")
    finally:
        gc.freeze()
        gc.enable()


def _print_help(command: str) -> None:
    """Print a command's help without importing PyTorch, and exit."""
    if command == "train":
        declared(f"{__name__}.train_flags", "_parser")().parse_args(["--help"])
    else:
        run = declared(f"{__name__}.{command}", "run", with_body=False)
        call_with_flags(f"irs-torch {command}", run, ["--help"])
