"""From a command's flags and a table to a model, the rows to fit and the columns' roles."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from regimes._data.tables import find_column, numeric_values
from regimes._data.time import TimeAxis, is_named_like_time
from regimes._data.words import counted, listed
from regimes._estimator.catalog import model_class
from regimes._groups.analysis import Roles
from regimes._runtime.errors import InputError
from regimes.cli._errors import remark

Flags = dict[str, Any]


@dataclass(frozen=True)
class Plan:
    """``described`` is a second model to fit, whose facts the JSON has."""

    model: Any
    table: pd.DataFrame
    roles: Roles
    described: Any = None


def _column(flags: Flags, flag: str, table: pd.DataFrame) -> Any:
    if flag not in flags:
        return None
    return find_column(f"--{flag.replace('_', '-')}", flags[flag], list(table.columns))


def _columns(flags: Flags, flag: str, table: pd.DataFrame) -> list[str]:
    text = flags.get(flag, "")
    names = [text] if text in table.columns else [name for name in text.split(",") if name.strip()]
    return list(dict.fromkeys(_column({flag: name}, flag, table) for name in names))


def _model(kind: str, flags: Flags, **given: Any) -> Any:
    cls = model_class(kind)
    options = {name: flags[name] for name in cls().get_params() if name in flags}
    return cls(
        **{name: None if value == "none" else value for name, value in options.items()} | given
    )


def _time(flags: Flags, table: pd.DataFrame) -> Any:
    dated = [
        name
        for name, dtype in table.dtypes.items()
        if dtype.kind == "M" and name != _column(flags, "by", table)
    ]
    if "time" not in flags and len(dated) > 1:
        raise InputError(
            f"{listed(list(map(repr, dated)))} all hold dates. Choose one with --time."
        )
    return _column(flags, "time", table) or next(iter(dated), None) or _numbered_time(flags, table)


def _numbered_time(flags: Flags, table: pd.DataFrame) -> Any:
    """A column of years or yyyymm months, where taking the rows in order would contradict it."""
    groups = [name for name in (_column(flags, key, table) for key in ("by", "id")) if name]
    taken = [*groups, _column(flags, "target", table), *_columns(flags, "columns", table)]
    for name in table.columns:
        if name in taken or not is_named_like_time(name) or table[name].dtype.kind not in "iuf":
            continue
        steps = (table.groupby(groups)[name] if groups else table[name]).diff()
        if (steps < 0).any() and TimeAxis.of(name, table[name]).is_calendar:
            remark(
                f"The rows are not in the order of {name!r}, so that is taken as the time. --time "
                "names another column."
            )
            return name
    return None


def breaks(flags: Flags, table: pd.DataFrame) -> Plan:
    columns = {
        role: _column(flags, role, table) for role in ("target", "sample_weight", "exposure")
    }
    if "standard_error" in flags:
        table, columns["sample_weight"] = _weighted(flags, table, columns["target"])
    shared = tuple(_columns(flags, "shared", table))
    features = tuple(dict.fromkeys([*_columns(flags, "features", table), *shared]))
    roles = Roles(features=features, time=_time(flags, table), level=flags["level"], **columns)
    if (unit := _pooled_units(table, roles.time, _column(flags, "by", table))) is not None:
        remark(
            f"Each time has a row for each {unit}, and this pools them. Pass --by {unit} to take "
            f"them one by one, or use regimes effect --unit {unit} for a policy of known date."
        )
    kind = None if flags.get("change_kind") == "both" else flags.get("change_kind")
    given = {"season": _season(flags.get("season")), "shared": shared, "change_kind": kind}
    return Plan(_model("ChangePointRegression", flags, **given), table, roles)


def _weighted(flags: Flags, table: pd.DataFrame, target: Any) -> tuple[pd.DataFrame, str]:
    """With a column of precisions, on the scale that is fitted; and its name."""
    if "sample_weight" in flags or flags.get("family", "gaussian") != "gaussian":
        raise InputError(
            "--standard-error gives the weights, so it cannot go with --weights or counts."
        )
    name = _column(flags, "standard_error", table)
    errors = numeric_values(f"--standard-error {name!r}", table[name])
    if (errors <= 0).any():
        row = (errors <= 0).argmax()
        raise InputError(
            f"--standard-error {name!r} is {errors[row]:g} at row {row}, but must be positive."
        )
    sizes = (
        numeric_values(f"--target {target!r}", table[target]) if "target_transform" in flags else 1
    )
    weights = f"weight from {name}"
    return table.assign(**{weights: (sizes / errors) ** 2}), weights


def _pooled_units(table: pd.DataFrame, time: Any, by: Any) -> Any:
    """A column of text that tells apart the rows of each time, as in a panel."""
    if time is None or by is not None or not table[time].duplicated().any():
        return None
    for name, column in table.items():
        names = pd.api.types.infer_dtype(column) == "string" and 2 * column.nunique() <= len(table)
        if names and not table.duplicated([name, time]).any():
            return name
    return None


def effect(flags: Flags, table: pd.DataFrame) -> Plan:
    if not {"at", "treated"} & set(flags):
        raise InputError("Say when the intervention began, with --at or --treated.")
    names = ("target", "unit", "treated", "exposure")
    roles = Roles(
        features=tuple(_columns(flags, "controls", table)),
        time=_time(flags, table),
        window=(flags.get("start"), flags.get("end")),
        level=flags["level"],
        **{role: _column(flags, role, table) for role in names},
    )
    return Plan(
        _model("InterventionEffect", flags, season=_season(flags.get("season"))), table, roles
    )


def surface(flags: Flags, table: pd.DataFrame) -> Plan:
    from regimes.surface._prior.inputs import holds_names

    target, time = _column(flags, "target", table), _column(flags, "time", table)
    inputs = _columns(flags, "inputs", table)
    inputs += [time] if time not in (None, *inputs) else []
    if not inputs:
        raise InputError("--inputs names no column.")
    incomplete = table[[target, *inputs]].isna().any(axis=1)
    if incomplete.any():
        problem = (
            f"{counted(incomplete.sum(), 'row')} with a missing value (the first is row "
            f"{incomplete.argmax()}, counting from 0)"
        )
        if flags.get("missing") != "drop":
            raise InputError(
                f"The target and inputs have {problem}. Fill them, or pass --missing drop."
            )
        remark(f"Left out {problem}.")
        table = table[~incomplete]
    text = [name for name in inputs if name != time and holds_names(table[name])]
    site = _column(flags, "site", table) or next(iter(text), None)
    others = [name for name in inputs if name != site] or inputs
    inputs += [site] if site is not None and site not in inputs else []
    time = time or next((name for name in others if table[name].dtype.kind == "M"), others[-1])
    places = [name for name in inputs if name != time]
    names = _column(flags, "site_names", table)
    if names is None and site not in text:
        names = _site_names(table, places, _column(flags, "by", table))
    roles = Roles(target, tuple(inputs), site_names=names, level=flags["level"])
    model = _model(
        "ChangeSurface", flags, time=time, site=site, season=_season(flags.get("season"))
    )
    return Plan(model, table, roles)


def _site_names(table: pd.DataFrame, places: list[str], by: Any) -> Any:
    """A column of text that has one value for each place, and another for every other."""
    sites = len(table[places].drop_duplicates()) if places else 0
    for name in table.columns.drop([*places, by], errors="ignore"):
        likely = (
            pd.api.types.infer_dtype(table[name]) == "string" and table[name].nunique() == sites
        )
        if likely and len(table[[name, *places]].drop_duplicates()) == sites:
            return name
    return None


def forecast(flags: Flags, table: pd.DataFrame) -> Plan:
    from regimes.forecast._fit import LEAST_VALUES

    keys = {"id": _column(flags, "id", table), "time": _time(flags, table)}
    inputs, columns = _columns(flags, "inputs", table), _columns(flags, "columns", table)
    if not columns:
        rest = table.drop(
            columns=[*keys.values(), _column(flags, "by", table), *inputs], errors="ignore"
        )
        columns = [name for name in rest.columns if _is_series(rest[name])]
        if not columns:
            raise InputError("No column holds numbers to forecast.")
        if others := [repr(name) for name in rest.columns if name not in columns]:
            remark(f"Not forecast, for want of a name or of numbers: {listed(others)}.")
    if bool(inputs) != ("future_inputs" in flags) or (inputs and "by" in flags):
        raise InputError("--inputs and --future-inputs go together, and not with --by.")
    roles = Roles(
        features=tuple(columns),
        inputs=tuple(inputs),
        steps=flags["steps"],
        future_inputs=flags.get("future_inputs"),
        level=flags["level"],
    )
    system = _model("LinearDynamicalSystem", flags, **keys)
    if _chosen_model(flags) == "dynamics":
        return Plan(system, table, roles)
    if "model" not in flags and table[columns].count().min() < LEAST_VALUES:
        remark(f"With fewer than {LEAST_VALUES} values in a series, the model is dynamics.")
        return Plan(system, table, roles)
    joint = False if flags.get("model") == "baseline" else None
    model = _model("Forecaster", flags, season=_season(flags.get("season")), joint=joint, **keys)
    # The released JSON describes a system, so that one is fitted for it unless --model is given.
    described = flags["as_json"] and not {"model", "by"} & set(flags)
    return Plan(model, table, roles, system if described else None)


def _chosen_model(flags: Flags) -> str:
    def given(*names: str) -> str:
        return listed([f"--{name.replace('_', '-')}" for name in names if name in flags])

    of_system = given("n_states", "penalty", "stable", "max_iter")
    of_baseline = given("season", "target_transform")
    model = flags.get("model")
    if model is None and (of_system or ("save" in flags and not of_baseline)):
        model = "dynamics"
        remark(
            f"With {of_system or '--save'}, the model is dynamics. It has no trend or season: for "
            f"those, pass --model auto{f' without {of_system}' if of_system else ''}."
        )
    if foreign := of_baseline if model == "dynamics" else of_system:
        raise InputError(f"{foreign} cannot be used with --model {model}.")
    return model or "auto"


def _season(text: str | None) -> Any:
    if text is None or text.strip().lower() == "none":
        return None if text is None else False
    try:
        return [float(period) for period in text.split(",")]
    except ValueError:
        raise InputError(
            f"--season must be periods such as 7,365.25, or none; got {text!r}."
        ) from None


def _is_series(column: pd.Series) -> bool:
    """Numbers with a stray word count, so that the fit names the word."""
    numeric = (
        pd.api.types.infer_dtype(column) not in ("string", "categorical")
        and column.dtype.kind in "biufO"
    )
    return numeric and column.notna().any() and not str(column.name).startswith("Unnamed: ")
