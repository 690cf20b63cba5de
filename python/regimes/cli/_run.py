"""Carries out the commands that fit a model."""

import hashlib
import shlex
import sys
import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import click
import joblib
import pandas as pd

from regimes._groups.analysis import fitted, result_table
from regimes._groups.fitting import fit_each
from regimes._runtime import limits
from regimes._runtime.errors import FAULT, InputError
from regimes.cli import _plans
from regimes.cli._errors import TRACEBACK_ADVICE, Fault, remark
from regimes.cli._output import (
    group_findings,
    json_text,
    model_findings,
    with_rounded_times,
    write_csv,
)
from regimes.cli._plans import Flags, Plan
from regimes.io import ReadWarning, read_table

_READING = ("sheet", "encoding", "delimiter", "header", "decimal", "dayfirst", "date_format")
_SECONDS_TO_CONNECT = 10


def run(command: str, flags: Flags) -> None:
    _check_before_fitting(flags)
    table = _read(flags["file"], flags)
    flags = flags | {"progress": sys.stderr.isatty()}
    if "future_inputs" in flags:
        flags["future_inputs"] = _read(
            flags["future_inputs"], {k: v for k, v in flags.items() if k not in ("sheet", "dates")}
        )
    plan: Plan = getattr(_plans, command)(flags, table)
    fault = None
    with _cluster(flags.get("scheduler")):
        if "by" in flags:
            model = None
            results = fit_each(
                plan.model,
                plan.table,
                flags["by"],
                plan.roles,
                flags.get("n_jobs"),
                flags["progress"],
                raise_faults=flags["traceback"],
            )
            faults = [error for error in results["error"].dropna() if error.startswith(FAULT)]
            fault = Fault(f"{faults[0]} {TRACEBACK_ADVICE}") if faults else None
            if results["error"].notna().all():
                raise fault or InputError(f"No group could be fitted. {results['error'].iloc[0]}")
        else:
            model = fitted(plan.model, plan.table, plan.roles)
            results = result_table(model, plan.table, plan.roles)
        described = plan.described and fitted(plan.described, plan.table, plan.roles)

    if command == "surface":
        results = with_rounded_times(results, plan.table[plan.model.time])
    if model is not None and "save" in flags:
        model.save(flags["save"])
    if "csv" in flags:
        write_csv(
            model.counterfactual() if command == "effect" and model else results, flags["csv"]
        )
    if "report" in flags or not flags["as_json"]:
        findings = (
            group_findings(command, results)
            if model is None
            else model_findings(command, model, results, plan.roles)
        )
    if "report" in flags:
        _write_report(plan, model, findings, flags)
    text = json_text(command, model, results, described) if flags["as_json"] else findings.text()
    encoding = sys.stdout.encoding or "utf-8"
    click.echo(text.encode(encoding, "replace").decode(encoding))
    if fault:  # only now, so that the other groups' results are not lost
        raise fault


def _check_before_fitting(flags: Flags) -> None:
    steps = flags.get("steps", 0)
    limits.require_within("MAX_FORECAST_STEPS", steps, f"--steps is {steps:,}", "Ask for fewer.")
    if "save" in flags and "by" in flags:
        raise InputError("--save writes one model, so it does not go with --by. Use --csv.")
    taken = [flags[name].resolve() for name in ("file", "future_inputs") if name in flags]
    for name in (name for name in ("csv", "report", "save") if name in flags):
        path = flags[name].resolve()
        if path in taken or (path.is_file() and path.samefile(flags["file"])):
            raise InputError(
                f"--{name} would overwrite {flags[name]}, which this command also uses."
            )
        if not path.parent.is_dir():
            raise InputError(f"--{name}: there is no folder {flags[name].parent}.")
        taken.append(path)


def _read(path: Path, flags: Flags) -> pd.DataFrame:
    options = {name: flags[name] for name in _READING if name in flags}
    if options.get("delimiter") in ("tab", r"\t"):
        options["delimiter"] = "\t"
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", ReadWarning)  # the notes include them
        table = read_table(
            path, dates=flags["dates"].split(",") if "dates" in flags else (), **options
        )
    for note in table.attrs.pop("notes"):
        remark(f"{path.name}: {note}")
    return table


@contextmanager
def _cluster(address: str | None) -> Iterator[None]:
    if address is None:
        yield
        return
    try:
        from distributed import Client
    except ImportError:
        raise InputError("--scheduler needs Dask. Install the 'dask' extra.") from None
    try:
        client = Client(address, timeout=_SECONDS_TO_CONNECT)
    except (ValueError, TypeError) as error:
        raise InputError(f"--scheduler is not an address: {error}.") from None
    with client, joblib.parallel_config(backend="dask"):
        yield


def _write_report(plan: Plan, model: Any, findings: Any, flags: Flags) -> None:
    from regimes._estimator.plotting import offscreen
    from regimes._estimator.report import settings_of, write_report

    file = flags["file"]
    digest = f", SHA-256 {hashlib.sha256(file.read_bytes()).hexdigest()}" if file.is_file() else ""
    settings = {
        "Command": _command_line(),
        "Data": f"{file.name}, {len(plan.table):,} rows{digest}",
    }
    with offscreen():
        write_report(
            flags["report"], findings, _figures(model, plan), settings | settings_of(plan.model)
        )


def _command_line() -> str:
    """With bare file names, since the page is for others."""
    context = click.get_current_context()
    words = ["regimes", str(context.info_name), context.params["file"].name]
    for parameter in context.command.params:
        value = context.params.get(parameter.name or "")
        source = context.get_parameter_source(parameter.name or "")
        if (
            parameter.name in ("file", "scheduler")
            or source is not click.core.ParameterSource.COMMANDLINE
        ):
            continue
        if isinstance(value, bool):
            words.append((parameter.opts if value else parameter.secondary_opts)[0])
        else:
            words += [parameter.opts[0], value.name if isinstance(value, Path) else str(value)]
    return shlex.join(words)


def _figures(model: Any, plan: Plan) -> dict[str, Any]:
    if model is None:
        return {}
    if plan.roles.steps is None or plan.roles.inputs:
        return dict(model._figures())
    return dict(model._figures(steps=plan.roles.steps))
