"""``epicontrol fit``."""

from __future__ import annotations

import re
import warnings
from collections.abc import Callable, Iterable
from pathlib import Path
from typing import TYPE_CHECKING, Any

import click

import epicontrol as ec
from epicontrol.cli.options import (
    Output,
    assignments,
    interval,
    model_options,
    number,
    output_options,
    schedule,
)
from epicontrol.core.errors import InputError, quoted
from epicontrol.core.files import check_writable

if TYPE_CHECKING:
    import pandas as pd

    from epicontrol.core.result import Result
    from epicontrol.model.model import Model

_REPEATED = {
    "--observe": ("EXPR=COLUMNS", "Compare an expression of the model with an expression of the columns."),
    "--cumulative": ("EXPR=COLUMNS", "The same, where the columns are a running total."),
    "--new": ("EXPR=COLUMNS", "The same, where the columns count new cases in each period."),
    "--weight": ("EXPR=WEIGHT", "Weigh the squared residuals of an observed expression."),
    "--estimate": (
        "NAME[=LOW:HIGH]",
        "A parameter, a state's initial value, order, tau, start or a change's time.",
    ),
    "--separate": ("NAME", "With --sets, estimate this for each set on its own."),
    "--initial": (
        "STATE=COLUMNS",
        "Take an initial value from the first row; 'data' does so for all observed.",
    ),
    "--change": ("NAME=WHEN,WHEN", "Let an estimated rate change at these dates or times."),
    "--input": ("NAME=SCHEDULE", "A known input: a number, an expression, or WHEN:VALUE,WHEN:VALUE."),
    "--where": ("COLUMN=VALUE", "Keep the rows with this value; COLUMN= asks for an empty cell."),
}
_READING = {
    "--by": ("COLUMN", "Give each value of this column its own columns."),
    "--time": ("COLUMN", "The column of dates or times."),
    "--dates": ("ORDER", "day-first, month-first, year-first, or a format such as %d.%m.%Y."),
    "--dated-by": ("EDGE", "start or end: whether a date is the first or the last day of its period."),
    "--weeks": ("CALENDAR", "iso, from Monday; or mmwr, epidemiological weeks from Sunday."),
    "--count": ("PERIOD", "day, week or month: count one row for each case into the column count."),
    "--decimal": ("MARK", "The decimal mark: . or ,"),
    "--separator": ("SIGN", "One character, or tab."),
    "--encoding": ("NAME", "Such as cp1250."),
    "--sheet": ("NAME", "The sheet of a workbook."),
}


def _text_options(function: Callable[..., None]) -> Callable[..., None]:
    for name, (metavar, text) in reversed(_READING.items()):
        function = click.option(name, metavar=metavar, help=text)(function)
    for name, (metavar, text) in reversed(_REPEATED.items()):
        function = click.option(name, multiple=True, metavar=metavar, help=f"{text} Repeatable.")(function)
    return function


@click.command()
@model_options
@click.argument("data", metavar="DATA")
@_text_options
@click.option("--sets", metavar="COLUMN", help="Fit one data set for each value of this column, together.")
@click.option("--header", type=int, metavar="LINE", help="The line of the header.")
@click.option("--year", type=int, help="The year of the earliest row, where the dates have none.")
@click.option("--total", is_flag=True, help="Add up the rows of each date.")
@click.option("--start", metavar="WHEN", help="The start of the window, at which the initial values hold.")
@click.option("--end", metavar="WHEN", help="The end of the window.")
@click.option("--validate", metavar="WHEN", help="Test the fit on the data after --end, up to here.")
@click.option("--predict", metavar="WHEN", help="Predict, with bands, up to here.")
@click.option(
    "--method", default="least_squares", help="least_squares, weighted, poisson or negative_binomial."
)
@click.option("--order", metavar="Q[,Q...]", help="A fixed Caputo order, or several to compare.")
@click.option("--starts", type=int, help="The number of local searches. [default: 1, and up to 40 in doubt]")
@click.option("--seed", type=int, default=0, help="The seed of the starts.")
@click.option("--workers", type=int, help="The number of processes for the starts.")
@click.option("--save", metavar="FILE", help="Write the fitted model as a model file; with --sets, FILE-SET.")
@output_options
def command(model: Model, data: str, save: str | None, out: Output, **given: Any) -> None:
    """Estimate parameters of MODEL from DATA, a CSV, TSV or xlsx file.

    \b
    epicontrol fit sir flu.csv --set S=760 --set I=3 --observe I=in_bed --estimate beta=0:5 --estimate gamma
    epicontrol fit seir.toml cases.csv --where state=AM --start 2020-08-14 --new "sigma*E=newCases" \\
        --estimate beta --estimate E --method negative_binomial --change beta=2020-09-15 --save fitted.toml
    """
    if save is not None:
        check_writable(save)
    options = _fit_options(given)
    orders = [number(text, "--order") for text in given["order"].split(",")] if given["order"] else []
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ec.DataWarning)  # they are printed as notes, and with the fit
        table, notices = _read(data, given)
        scan = ec.scan_order(model, table, orders, **options) if len(orders) > 1 else None
        fit = scan[scan.best] if scan else ec.fit(model, table, order=next(iter(orders), None), **options)
    more: dict[str, Result] = {"scan": scan} if scan else {}
    if given["validate"]:
        more["validation"] = fit.validate(end=given["validate"])
    if given["predict"]:
        more["prediction"] = fit.predict(_moment(given["predict"]))
    if save is not None:
        models = dict(zip(_set_files(save, fit.sets), fit.sets.values(), strict=True)) or {Path(save): fit}
        for path, one in models.items():
            click.echo(f"Model: {one.model.save(path)}", err=True)
    numbers = fit.to_dict() | {"notices": notices} | {name: result.to_dict() for name, result in more.items()}
    out.show(fit, *more.values(), title=f"{model.name} fitted to data", data=numbers)


def _set_files(path: str, labels: Iterable[str]) -> list[Path]:
    """Return a file for each set, numbered if their labels would give two of them one name."""
    words = [re.sub(r"\W+", "_", label)[:60] for label in labels]
    if len({word.casefold() for word in words}) < len(words):
        words = [f"{k}-{word}" for k, word in enumerate(words, 1)]
    return [Path(path).with_stem(f"{Path(path).stem}-{word}") for word in words]


def _read(path: str, given: dict[str, Any]) -> tuple[pd.DataFrame | dict[str, pd.DataFrame], list[str]]:
    """Return the table, or one for each of ``--sets``, and print the notices."""
    from epicontrol.estimation.fitting.joint import MAX_SETS
    from epicontrol.estimation.tables.names import match_column
    from epicontrol.estimation.tables.reader import column_values

    where: dict[str, list[str]] = {}
    for text in given["where"]:
        column, sign, value = text.partition("=")
        if not sign:
            raise InputError(f"{quoted(text)} is not a condition", "Write COLUMN=VALUE.", "--where")
        where.setdefault(column, []).append(value)
    data: pd.DataFrame | dict[str, pd.DataFrame]
    if (column := given["sets"]) is None:
        data, notices = _read_window(path, where, given)
    else:
        options = {name: given[name] for name in ("separator", "encoding", "sheet", "header")}
        labels = column_values(path, column, where, **options)
        if len(labels) > MAX_SETS:
            cause = f"{quoted(column)} has {len(labels):,} values, past the limit of {MAX_SETS}"
            raise InputError(cause, "Choose some with --where.", "--sets")
        column = match_column(column, list(where)) or column
        read = {label: _read_window(path, where | {column: [label]}, given) for label in labels}
        data = {label: table for label, (table, _) in read.items()}
        notices = [f"{label}: {notice}" for label, (_, found) in read.items() for notice in found]
    for notice in notices:
        click.echo(f"Note: {path}: {notice}.", err=True)
    return data, notices


def _read_window(
    path: str, where: dict[str, list[str]], given: dict[str, Any]
) -> tuple[pd.DataFrame, list[str]]:
    """Read the window that will be used, so that the notices are about it."""
    names = (*(key[2:].replace("-", "_") for key in _READING), "header", "year", "total")
    options: dict[str, Any] = {name: given[name] for name in names}
    options |= {
        "where": where,
        "end": given["validate"] or given["end"],
    }
    table = ec.read_table(path, start=given["start"], **options)
    notices: list[str] = table.attrs["notices"]
    if given["start"] and given["cumulative"] and (given["dated_by"] or table.attrs["time"]["dated_by"]):
        table = ec.read_table(path, **options)  # the total at the start is in the row before it
    return table, notices


def _fit_options(given: dict[str, Any]) -> dict[str, Any]:
    if not given["estimate"]:
        raise InputError("nothing is estimated", "Give --estimate NAME=LOW:HIGH.")
    if given["validate"] and not given["end"]:
        raise InputError("no data are left to validate on", "End the fit earlier with --end.", "--validate")
    bounded = assignments((text for text in given["estimate"] if "=" in text), "--estimate")
    names = [text.partition("=")[0].strip() for text in given["estimate"]]
    changes = assignments(given["change"], "--change")
    return {name: given[name] for name in ("start", "end", "starts", "seed", "workers")} | {
        "observe": _observations(given),
        "estimate": {name: _bounds(bounded[name]) if name in bounded else None for name in names},
        "separate": list(given["separate"]),
        "method": given["method"].replace("-", "_"),
        "initial": "data"
        if given["initial"] == ("data",)
        else assignments(given["initial"], "--initial") or None,
        "changes": {name: [_moment(when) for when in text.split(",")] for name, text in changes.items()},
        "inputs": {name: _input(text) for name, text in assignments(given["input"], "--input").items()},
    }


def _bounds(text: str) -> tuple[Any, Any]:
    """Return LOW:HIGH as numbers, or as the dates between which a start or a change lies."""
    ends = [end.strip() for end in text.split(":")]
    if len(ends) == 2 and any(re.fullmatch(r"\d{4}-W?\d\d?(-\d\d?)?", end) for end in ends):
        return _moment(ends[0]), _moment(ends[1])
    return interval(text, "--estimate")


def _observations(given: dict[str, Any]) -> dict[str, ec.Observation]:
    weights, found = assignments(given["weight"], "--weight"), {}
    for option, kind in (("observe", "level"), ("cumulative", "cumulative"), ("new", "new")):
        for name, columns in assignments(_paired(given[option]), f"--{option}").items():
            if name in found:
                raise InputError(f"{quoted(name)} is observed twice", "Observe it once.", f"--{option}")
            found[name] = ec.Observation(columns, kind=kind, weight=weights.pop(name, 1.0))
    if not found:
        raise InputError(
            "nothing is observed", "Give --observe, --cumulative or --new, as in --observe I=cases."
        )
    for name in weights:
        raise InputError(f"{quoted(name)} is not observed", "Spell it as in --observe.", "--weight")
    return found


def _paired(texts: Iterable[str]) -> list[str]:
    return [text if "=" in text else f"{text}={text}" for text in texts]


def _moment(text: str) -> str | float:
    try:
        return float(text)
    except ValueError:
        return text.strip()


def _input(text: str) -> Any:
    found = schedule(text, "--input")
    return found if isinstance(found, str) else {_moment(when): value for when, value in found}
