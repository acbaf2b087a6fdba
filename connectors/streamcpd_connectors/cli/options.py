"""The detector's arguments as flags, defined once for every command."""

import functools
import inspect
import keyword
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated, Any

import typer

Command = Callable[..., None]
AsJson = Annotated[bool, typer.Option("--json", help="Print one JSON event a line.")]
ReportPath = Annotated[
    Path | None, typer.Option("--report", metavar="FILE.html", help="Write a page with charts.")
]


@dataclass(frozen=True)
class Flag:
    """An argument of the engine or a source. The default is only shown: they apply their own.

    One of type ``bool`` is a switch, and has no metavar.
    """

    type: Any
    metavar: str
    default: str
    help: str


MONITOR_FLAGS = {
    "window": Flag(int, "POINTS", "256", "Recent points to keep and search."),
    "arl": Flag(float, "POINTS", "10000", "Mean points between false alarms, per series."),
    "min_size": Flag(int, "POINTS", "5", "Fewest points in a regime."),
    "statistic": Flag(str, "NAME", "both", "both, s1 (location), s2 (scale) or s3."),
    "distance": Flag(str, "NAME", "euclidean", "Such as manhattan, cosine, gower or jaccard."),
    "scale": Flag(str, "robust|none", "robust", "Put the features on one scale, or not."),
    "dependence": Flag(str, "auto|none", "auto", "Allow for autocorrelation, or not."),
    "period": Flag(str, "LENGTH", "none", "Season: points (288), a duration (1d), or auto."),
    "min_effect": Flag(float, "SD", "0", "Drop changes below this many standard deviations."),
    "seed": Flag(int, "N", "0", "Seed of the few random choices."),
    "habit": Flag(str, "auto|none", "auto", "Judge a move by the series' usual ones, or not."),
    "horizon": Flag(str, "POINTS|none", "4096", "How far back to look for small, slow changes."),
    "missing": Flag(str, "NAME", "skip", "Or watch (report gaps), or zero (absent is 0)."),
    "direction": Flag(str, "both|up|down", "both", "Report only changes that go this way."),
    "min_change": Flag(str, "AMOUNT", "0", "Drop smaller changes: in the data's units, or 10%."),
    "stretch": Flag(str, "POINTS", "none", "Compare stretches this long by their shape."),
}
SEGMENT_FLAGS = {
    "alpha": Flag(float, "P", "0.05", "Chance of a change where there is none."),
    **{
        name: flag
        for name, flag in MONITOR_FLAGS.items()
        if name not in ("window", "arl", "horizon", "missing", "stretch")
    },
    "stretch": Flag(str, "POINTS|auto", "none", "Compare stretches this long by their shape."),
    "method": Flag(str, "auto|paper", "auto", "For real data, or the paper's own bisection."),
    "trim": Flag(float, "SHARE", "0.1", "With --method paper: share left out at each end."),
    "pvalue": Flag(str, "NAME", "analytic", "With --method paper: or asymptotic, or permutation."),
    "permutations": Flag(int, "N", "999", "With --pvalue permutation: reorderings to draw."),
}
_MAY_BE_NONE = ("scale", "dependence", "period", "habit", "horizon", "stretch")


def engine_arguments(given: Mapping[str, Any]) -> dict[str, Any]:
    """Spell settings from a flag, a variable or a file as the engine does: "none" is None."""
    return {name: _spelt(name, value) for name, value in given.items()}


def _spelt(name: str, value: Any) -> Any:
    if name in _MAY_BE_NONE and str(value).lower() == "none":
        return None
    return int(value) if name == "horizon" and str(value).isdecimal() else value


def with_flags(flags: Mapping[str, Flag], into: str = "settings") -> Callable[[Command], Command]:
    """Replace a command's parameter ``into`` with one option for each flag.

    The command receives in it a dict of the flags that were given.
    """

    def decorate(command: Command) -> Command:
        @functools.wraps(command)
        def wrapper(**arguments: Any) -> None:
            values = {name: arguments.pop(_argument_name(name)) for name in flags}
            given = {name: value for name, value in values.items() if value is not None}
            command(**{into: engine_arguments(given)}, **arguments)

        own = inspect.signature(command, eval_str=True).parameters.values()
        parameters = [p.replace(kind=p.KEYWORD_ONLY) for p in own if p.name != into]
        parameters += [_parameter(name, flag) for name, flag in flags.items()]
        wrapper.__signature__ = inspect.Signature(parameters)  # type: ignore[attr-defined]
        wrapper.__annotations__ = {p.name: p.annotation for p in parameters}
        return wrapper

    return decorate


def _parameter(name: str, flag: Flag) -> inspect.Parameter:
    option = typer.Option(
        f"--{name.replace('_', '-')}",
        metavar=flag.metavar or None,
        help=flag.help if flag.type is bool else f"{flag.help}  [default: {flag.default}]",
        show_default=False,
    )
    annotation = Annotated[flag.type | None, option]  # type: ignore[name-defined]
    return inspect.Parameter(
        _argument_name(name), inspect.Parameter.KEYWORD_ONLY, default=None, annotation=annotation
    )


def _argument_name(flag: str) -> str:
    return f"{flag}_" if keyword.iskeyword(flag) else flag
