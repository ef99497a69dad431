"""The `streamdmo` command. Each command's module is imported only when it runs."""

import argparse
import io
import math
import os
import signal
import sys
from collections.abc import Sequence
from functools import partial
from importlib import import_module
from pathlib import Path

from streamdmo import __version__

from .errors import UserError
from .warmup import load_kernels

ABOUT = "Keeps the Pareto front of a changing multi-objective problem current, from MQTT events."
PRECEDENCE = "Flags override STREAMDMO_* environment variables (STREAMDMO_BROKER, ...), which override the file."
CLIENT_DEFAULT = "default: the file's, or the embedded one"
SEND_EXAMPLES = """examples:
  streamdmo send dispatch.toml demand=3.1 fuel_price=[1,1,1.2,1,1.2,1]
  streamdmo send dispatch '{"decision": {"rule": "weights", "weights": {"cost": 3, "emission": 1}}}'

FILE may be just the problem's name. Exit code: 0 answered, 2 refused, 1 no answer."""
WATCH_EXAMPLES = """examples:
  streamdmo watch dispatch.toml
  streamdmo watch dispatch --topic decision | jq .variables

FILE may be just the problem's name."""
REPLAY_EXAMPLES = """examples:
  streamdmo replay dispatch.toml feed.csv -o decisions.csv
  streamdmo replay battery.toml prices.csv --horizon --column intensity=carbon_kg_kwh
  streamdmo replay home.toml year.csv --closed-loop --vary parts.battery.capacity=5,10,15 --report study.html"""
FIT_EXAMPLES = """examples:
  streamdmo fit kiln.toml firing.csv
  streamdmo fit home.toml winter.csv --column indoors=sensor.living_room --column room.power=heat_pump_kw"""
TIMES = "A TIME without an offset is in the horizon's zone, or in UTC."
HISTORY_EXAMPLES = f"""examples:
  streamdmo history home.toml --from "7 d ago" --every 300 > week.csv
  streamdmo replay changed.toml week.csv --closed-loop --report week.html

{TIMES}"""
EXPLAIN_EXAMPLES = f"""examples:
  streamdmo explain home.toml --at 03:00
  streamdmo explain home.toml --at 2026-03-29T03:00 --json

{TIMES}"""
BENCH_EXAMPLES = """examples:
  streamdmo bench overall
  streamdmo bench --algorithms adaptive digde pymoo-dnsga2 --problems DF --settings 10,10 5,10 --seeds 5

Writes CSV files and report.html. Needs the bench extra."""


def positive(text: str) -> float:
    if not 0 < (number := float(text)) < math.inf:
        raise ValueError(text)
    return number


def count(text: str) -> int:
    if (number := int(text)) < 1:
        raise ValueError(text)
    return number


def build_parser() -> argparse.ArgumentParser:
    parser = argparse.ArgumentParser(prog="streamdmo", description=ABOUT, epilog="New here? Try: streamdmo demo")
    parser.add_argument("--version", action="version", version=f"streamdmo {__version__}")
    commands = parser.add_subparsers(dest="command", metavar="COMMAND", title="commands")

    def command(name: str, summary: str, epilog: str, file: bool = True) -> argparse.ArgumentParser:
        added = commands.add_parser(
            name, help=summary, description=summary, epilog=epilog, formatter_class=argparse.RawDescriptionHelpFormatter
        )
        if file:
            added.add_argument("file", type=Path, metavar="FILE", help="the problem file")
        return added

    run = command("run", "run the daemon on a problem file", PRECEDENCE)
    _serving_flags(run)
    run.add_argument("--state", metavar="DIR", help="where to keep state (default: in the user's state directory)")
    run.add_argument("--dry-run", action="store_true", help="plan and publish, but send no device anything")
    run.add_argument("--log-format", choices=["plain", "json"], help="default: plain")
    run.add_argument("--log-level", choices=["debug", "info", "warning"], help="default: info")

    demo = command("demo", "run the daemon on made-up data, sent as MQTT events", PRECEDENCE, file=False)
    demo.add_argument(
        "example", nargs="?", choices=["dispatch", "battery", "home", "water", "kiln", "depot"], default="dispatch"
    )
    demo.add_argument("--duration", type=positive, metavar="SECONDS", help="stop this long after the first front")
    demo.add_argument("--interval", type=positive, default=1.0, metavar="SECONDS", help="between events (default: 1)")
    demo.add_argument("--feed-only", action="store_true", help="send the events to a daemon that runs elsewhere")
    _serving_flags(demo)
    demo.set_defaults(any_free_port=True)

    init = command("init", "write a commented problem file that runs", "next: streamdmo check FILE", file=False)
    init.add_argument("file", type=Path, nargs="?", default=Path("problem.toml"), metavar="FILE")
    examples = ["starter", "dispatch", "battery", "home", "water", "kiln", "depot", "dayahead", "reactor"]
    init.add_argument("--example", choices=examples, default="starter", help="to start from (default: starter)")
    check = command("check", "validate a problem file, evaluate it once and list its topics", "Needs no broker.")
    check.add_argument("--expand", action="store_true", help="only print the file, with its parts written out")

    send = command("send", "send an event and wait for its answer", SEND_EXAMPLES)
    send.add_argument("values", nargs="*", metavar="NAME=VALUE", help="a parameter's new value, or a whole JSON event")
    send.add_argument("--id", help="the event's id (default: a random one)")
    send.add_argument("--timeout", type=positive, default=5.0, metavar="SECONDS", help="for the answer (default: 5)")
    _broker_flag(send, CLIENT_DEFAULT)

    watch = command("watch", "plot the front live; print JSON lines when piped", WATCH_EXAMPLES)
    watch.add_argument("--topic", choices=["pareto", "decision", "status", "errors"], help="print these as JSON lines")
    watch.add_argument("--count", type=count, metavar="N", help="stop after this many lines or fronts")
    _broker_flag(watch, CLIENT_DEFAULT)

    _replay_flags(command("replay", "backtest on a recorded feed, once or with keys varied", REPLAY_EXAMPLES))
    fit = command("fit", "fit the constants that have `about` to a recorded feed", FIT_EXAMPLES)
    fit.add_argument("feed", type=Path, metavar="FEED.csv", help="a column for each parameter and device in the rates")
    _feed_flags(fit)
    history = command("history", "write what the daemon recorded, as a feed for replay and fit", HISTORY_EXAMPLES)
    history.add_argument("--from", dest="start", metavar="TIME", help="default: the record's start")
    history.add_argument("--to", dest="end", metavar="TIME", help="default: its end")
    history.add_argument("--every", type=positive, metavar="SECONDS", help="keep one reading of a sensor in this time")
    explain = command("explain", "say what the devices had at some time, and why", EXPLAIN_EXAMPLES)
    explain.add_argument("--at", default="now", metavar="TIME", help="default: now")
    explain.add_argument("--json", action="store_true", help="print it as JSON, with every parameter")
    for each in (history, explain):
        each.add_argument("--state", metavar="DIR", help="where the daemon keeps its state, if it was given one")
    _bench_flags(command("bench", "compare algorithms on the standard problems", BENCH_EXAMPLES, file=False))
    command("compile", "compile all kernels now, so that no later run has to", "It takes a minute, once.", file=False)
    schema = command("schema", "print JSON Schemas of the file and the messages", "With no name: all.", file=False)
    schema.add_argument("name", nargs="?", choices=["file", "set", "pareto", "decision", "status", "errors"])
    return parser


def _bench_flags(bench: argparse.ArgumentParser) -> None:
    add = bench.add_argument
    presets = ["overall", "frequency-severity", "immune-response", "digde"]
    add("preset", nargs="?", choices=presets, help="a thesis study")
    add("--algorithms", nargs="+", metavar="NAME", help="the first is tested against the others; also pymoo-dnsga2")
    add("--problems", nargs="+", metavar="NAME", help="problems, or the families FDA, dMOP, UDF and DF")
    add("--settings", nargs="+", metavar="NT,TAU", help="t moves by 1/NT every TAU generations (default: 10,10)")
    add("--seeds", type=count, default=30, metavar="N", help="runs of each, with seeds 1 to N (default: 30)")
    add("--changes", type=count, default=30, metavar="N", help="environments after the first (default: 30)")
    add("--population", type=count, default=100, metavar="N", help="default: 100")
    add("--variables", type=count, default=10, metavar="N", help="default: 10")
    add("--jobs", type=count, metavar="N", help="processes (default: one for each core)")
    add("-o", "--output", type=Path, metavar="DIR", help="default: results/PRESET; a run there is resumed")


def _replay_flags(replay: argparse.ArgumentParser) -> None:
    add = replay.add_argument
    add_many = partial(add, action="append", default=[])
    add("feed", type=Path, metavar="FEED.csv", help="a column for each parameter, NAME[0], NAME[1], ... for a vector")
    add("-o", "--output", type=Path, metavar="FILE", help="where the decisions go (default: standard output)")
    add("--steps", type=count, default=30, metavar="N", help="search steps for each row (default: 30)")
    add("--horizon", action="store_true", help="fill a vector that is not over a [horizon] from one column's next rows")
    add_many("--feedback", metavar="NAME=VALUE", help="feed a parameter from the last decision")
    add("--closed-loop", action="store_true", help="feed back each part's `now` and each state's `measured`")
    add_many("--total", metavar="OBJECTIVE=VALUE", help="add up what each decision realizes")
    add("--realized", type=Path, metavar="FILE", help="write a row for each slot, as it was carried out")
    add_many("--vary", metavar="KEY=A,B", help="a run for each value of a key of the file; several multiply")
    add("--summary", type=Path, metavar="FILE", help="write a row for each run (default with --vary: standard output)")
    add("--report", type=Path, metavar="FILE", help="write the runs as one HTML file")
    add("--jobs", type=count, metavar="N", help="processes for the runs (default: one for each core)")
    add("--scheduler", metavar="ADDRESS", help="make the runs on this Dask cluster")
    _feed_flags(replay)


def _feed_flags(parser: argparse.ArgumentParser) -> None:
    add = parser.add_argument
    add(
        "--column",
        action="append",
        default=[],
        metavar="NAME=HEADER",
        help="read a value from another column or series",
    )
    for key in ("add", "subtract"):
        add(f"--{key}", action="append", default=[], metavar="NAME=SERIES", help=f"{key} a further register")
    add(
        "--stamps",
        choices=["start", "end"],
        help="which end of its interval a time marks (default: as the header says)",
    )
    add("--time", metavar="HEADER", help="the time column (default: found by its name, or the first)")
    add("--timezone", metavar="ZONE", help="of times without an offset (default: the horizon's, or UTC)")
    add("--date-order", choices=["dmy", "mdy", "ymd"], help="for dates such as 01/02/22")
    add("--decimal", choices=["point", "comma"], help="for numbers such as 1,234")
    add("--encoding", help="for a file in a legacy code page, such as cp1252")


def _broker_flag(parser: argparse.ArgumentParser, default: str) -> None:
    parser.add_argument("--broker", metavar="URL", help=f"mqtt://, mqtts://, ws:// or wss://HOST:PORT ({default})")


def _serving_flags(parser: argparse.ArgumentParser) -> None:
    _broker_flag(parser, "default: start an embedded one")
    parser.add_argument("--broker-port", metavar="PORT", help="the embedded broker's port (default: 1883)")
    parser.add_argument("--http", metavar="HOST:PORT", help="where to serve HTTP (default: 127.0.0.1:9753)")


def _parse(parser: argparse.ArgumentParser, arguments: Sequence[str] | None) -> argparse.Namespace:
    """argparse does not take `send`'s values after a flag."""
    flags, rest = parser.parse_known_args(arguments)
    if rest and (flags.command != "send" or any(word.startswith("-") for word in rest)):
        parser.error(f"unrecognized arguments: {' '.join(rest)}")
    if rest:
        flags.values += rest
    return flags


def main(arguments: Sequence[str] | None = None) -> int:
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(errors="replace")  # a name or a plot may hold what the terminal cannot show
    parser = build_parser()
    flags = _parse(parser, arguments)
    if flags.command is None:
        parser.print_help()
        return 2
    try:
        if flags.command == "run":  # until the daemon is there to read its file again
            signal.signal(signal.SIGHUP, signal.SIG_IGN)
        if flags.command == "bench":  # once, and not silently in each worker
            load_kernels(lambda notice: print(notice, file=sys.stderr))
        return import_module(f".commands.{flags.command}", __package__).main(flags) or 0
    except UserError as error:
        print(f"streamdmo: {error}", file=sys.stderr)
        return error.exit_code
    except KeyboardInterrupt:
        return 130
    except BrokenPipeError:  # as in `streamdmo watch | head`
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())
        return 0
