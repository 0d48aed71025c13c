"""The `vlcbo` command."""

import argparse
import os
import re
import shutil
import signal
import sys
import warnings
from collections.abc import Sequence
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import NoReturn

import numpy as np

import vlcbo
from vlcbo import checks
from vlcbo.batch.console import say
from vlcbo.errors import InputError, SolverError
from vlcbo.files.conventions import OPTIONS, OPTIONS_OF_LAYOUT
from vlcbo.files.designs import destination, write_designs
from vlcbo.files.poses import read_poses
from vlcbo.files.shipped import NOTEBOOKS
from vlcbo.runtime.threads import thread_count


class _Parser(argparse.ArgumentParser):
    def error(self, message: str) -> NoReturn:
        raise InputError(f"{message}; see {self.prog} --help")


def _init(arguments: argparse.Namespace) -> int:
    if arguments.folder.is_file():
        raise InputError(f"{arguments.folder} is a file; name a folder for the study")
    target = arguments.folder / "notebooks"
    for source in sorted(NOTEBOOKS.rglob("*")):
        relative = source.relative_to(NOTEBOOKS)
        if not source.is_file() or any(part.startswith((".", "__")) for part in relative.parts):
            continue
        copy = target / relative
        if not os.path.lexists(copy):
            copy.parent.mkdir(parents=True, exist_ok=True)
            shutil.copyfile(source, copy)
        elif copy.read_bytes() != source.read_bytes():
            say(f"Kept your own {copy}.", sys.stdout)
    message = f"Notebooks, grids and scenarios are in {target}. Next, in {arguments.folder}:"
    say(f"{message} vlcbo run paper", sys.stdout)
    return 0


def _run(arguments: argparse.Namespace) -> int:
    from vlcbo.batch.grid import find_grid, named_grids
    from vlcbo.batch.overrides import read_overrides
    from vlcbo.batch.runner import run_grid

    if arguments.jobs is not None:
        checks.integer("--jobs", arguments.jobs, 1)
    timeout_s = checks.number("--timeout", arguments.timeout, above=0)
    overrides = read_overrides(arguments.set, arguments.vary)
    grid = find_grid(arguments.grid) if arguments.grid else named_grids()["default"]
    is_complete = run_grid(
        grid, arguments.out, arguments.jobs, arguments.scheduler, timeout_s, overrides
    )
    return 0 if is_complete else 1


def _design(arguments: argparse.Namespace) -> int:
    out = Path(arguments.out) if arguments.out else None
    if out and (out.is_dir() or arguments.out.endswith(os.sep)):
        raise InputError(f"--out {arguments.out} is a folder; name a file, such as designs.csv")
    for source in map(Path, (arguments.poses, arguments.scenario)):
        if out and out.is_file() and source.is_file() and out.samefile(source):
            raise InputError(f"--out {out} is an input file; choose another name")
    scenario = (
        vlcbo.load_scenario(arguments.scenario) if arguments.scenario else vlcbo.Scenario.paper()
    )
    solve = partial(
        vlcbo.design,
        scenario,
        rate=arguments.rate,
        max_tilt_deg=arguments.max_tilt_deg,
        jitter_deg=arguments.jitter_deg,
        method=arguments.method,
        solver=arguments.solver,
        gap=arguments.gap,
    )
    batches = read_poses(
        arguments.poses,
        scenario,
        **{name: getattr(arguments, name) for name in (*OPTIONS, *OPTIONS_OF_LAYOUT)},
        size=_batch_size(arguments, len(scenario.leds)),
    )
    with destination(out) as file:
        on_disk = os.path.isfile(arguments.poses) and file.seekable()
        write_designs(batches, solve, file, overlap=on_disk and thread_count() > 1)
    return 0


def _batch_size(arguments: argparse.Namespace, leds: int) -> int:
    """Rows at a time: enough to keep every core busy, and few where rows or designs come slowly."""
    is_conic = arguments.method == "paper" and arguments.solver != "direct"
    if is_conic or np.any(arguments.jitter_deg) or not os.path.isfile(arguments.poses):
        return min(2048, 2**20 // leds)
    return min(2**14, max(2048, 2**18 // leds), 2**20 // leds)


def _numbers(counts: tuple[int, ...], form: str, text: str) -> list[float]:
    """The numbers in a value such as "1,2,3". `form` describes the allowed `counts` of them."""
    with suppress(ValueError):
        if len(parts := text.strip("[]() ").split(",")) in counts:
            return [float(part) for part in parts]
    raise argparse.ArgumentTypeError(f"{text!r} must be {form}")


def _join_negative_values(words: Sequence[str]) -> list[str]:
    """Write `--offset-m -1,2,0` with "=". Before Python 3.14, argparse takes it for two options."""
    joined: list[str] = []
    for word in words:
        is_value = (
            joined
            and re.fullmatch(r"--[\w-]+", joined[-1])
            and re.match(r"-(\.?\d|[xyzXYZ],)", word)
        )
        joined.append(f"{joined.pop()}={word}" if is_value else word)
    return joined


def _parser() -> argparse.ArgumentParser:
    parser = _Parser(prog="vlcbo", description=vlcbo.__doc__)
    parser.add_argument("--version", action="version", version=f"vlcbo {vlcbo.__version__}")
    commands = parser.add_subparsers(required=True, metavar="{init,run,design}")

    init = commands.add_parser("init", help="copy the notebooks, grids and scenarios to a folder")
    init.add_argument("folder", type=Path, metavar="DIR", help="files that exist are left alone")
    init.set_defaults(command=_init)

    run = commands.add_parser("run", help="run notebooks across a grid, and write a report")
    add = run.add_argument
    add(
        "grid",
        nargs="?",
        type=Path,
        metavar="GRID",
        help="a grid file, a notebook, or paper for the paper alone (default: every notebook)",
    )
    add(
        "--set",
        action="append",
        default=[],
        metavar="KEY=VALUE",
        help="fix a parameter, as in rate=3 or scenario=lab.toml; may be repeated",
    )
    add(
        "--vary",
        action="append",
        default=[],
        metavar="KEY=A,B,...",
        help="sweep a parameter, as in receiver.fov_deg=45,60,75; may be repeated",
    )
    # Programs may shorten --scheduler to this, which would otherwise match --set too.
    add("--s", dest="scheduler", help=argparse.SUPPRESS)
    add("--out", type=Path, default=Path("results"), metavar="DIR", help="default: results")
    add("--jobs", type=int, metavar="N", help="notebooks at a time (default: one a core)")
    add("--scheduler", metavar="ADDRESS", help="run on this dask scheduler's workers")
    add("--timeout", type=float, default=3600, metavar="S", help="seconds a point (default: 3600)")
    run.set_defaults(command=_run)

    design = commands.add_parser("design", help="turn a CSV of poses into a CSV of designs")
    add = design.add_argument
    bounds = partial(_numbers, (1, 3), "one number, or three as YAW,PITCH,ROLL")
    point = partial(_numbers, (3,), "three numbers as X,Y,Z")
    add(
        "poses",
        metavar="POSES.csv",
        help="x_m, y_m, z_m, yaw_deg, pitch_deg, roll_deg, or a recording; - is stdin",
    )
    add(
        "--scenario",
        default="",
        metavar="FILE",
        help="TOML, or paper (default), textbook, office, corridor",
    )
    add("--rate", type=float, required=True, metavar="R", help="required rate, bit/s/Hz")
    add("--max-tilt-deg", type=float, required=True, metavar="T", help="0 (a fixed PD) to 90")
    add("--jitter-deg", type=bounds, default=0, metavar="J", help="one bound, or YAW,PITCH,ROLL")
    add("--method", default="exact", metavar="M", help="exact (default) or paper")
    add("--solver", default="auto", help="for --method paper: auto, mosek, clarabel, scs, direct")
    add("--gap", type=float, default=1e-4, help="for --method exact: relative gap (default: 1e-4)")
    add("--euler", metavar="E", help="the file's angles: ZXY (default), android, ZYX and so on")
    add("--offset-m", type=point, metavar="X,Y,Z", help="add this to every position")
    add("--position-m", type=point, metavar="X,Y,Z", help="the position, for a log that has none")
    add("--encoding", help="the code page of POSES.csv, if it is not Unicode or Windows-1252")
    add("--columns", metavar="A,B,...", help="the file's columns in order; _ passes one over")
    add("--frame-rate-hz", type=float, metavar="F", help="time is the frame or row number over F")
    add("--room-axes", metavar="X,Y,Z", help="our axes in terms of the file's: x,-z,y for y up")
    add("--device-axes", metavar="X,Y,Z", help="the same for the device; its z leaves the screen")
    add("--inverse", action="store_true", help="the file's attitude goes from room to device")
    add("--out", metavar="FILE", help="default: standard output")
    design.set_defaults(command=_design)
    return parser


def _interrupt(number: int, frame: object) -> NoReturn:
    raise KeyboardInterrupt(number)


def main(argv: Sequence[str] | None = None) -> int:
    """Exit status: 0 for success, 1 for a failed point or solver, 2 for bad input."""
    previous = signal.signal(signal.SIGTERM, _interrupt)
    try:
        with warnings.catch_warnings():
            warnings.showwarning = lambda message, *_: say(f"vlcbo: {message}")
            words = sys.argv[1:] if argv is None else argv
            if bad := [word for word in words if "\0" in word]:
                raise InputError(f"{checks.short_repr(bad[0])} has a NUL character; remove it")
            arguments = _parser().parse_args(_join_negative_values(words))
            return int(arguments.command(arguments))
    except BrokenPipeError:  # the reader, such as `head`, has closed the pipe
        return 141
    except (InputError, SolverError, OSError) as error:
        say(" ".join(["vlcbo:", *str(error).splitlines()]))
        return 2 if isinstance(error, InputError) else 1
    except KeyboardInterrupt as stop:
        say("vlcbo: interrupted")
        return 128 + int(stop.args[0] if stop.args else signal.SIGINT)
    finally:
        signal.signal(signal.SIGTERM, previous)
