"""The public interface as plain data, so that it can be held against the released one."""

import dataclasses
import inspect

import numpy as np
import pandas as pd

import cirq_adcodes as ad
from cirq_adcodes.cli.main import _build_parser


def _own_members(cls):
    names = {field.name for field in dataclasses.fields(cls)} if dataclasses.is_dataclass(cls) else set()
    for parent in cls.__mro__:
        if parent.__module__.startswith("cirq_adcodes"):
            names |= vars(parent).keys()
    return sorted(name for name in names if not name.startswith("_"))


def members():
    """Each public class's attributes and methods."""
    public = {name: getattr(ad, name) for name in ad.__all__}
    return {name: _own_members(value) for name, value in public.items() if inspect.isclass(value)}


def _parameters(function):
    found = []
    for parameter in inspect.signature(function).parameters.values():
        default = "required" if parameter.default is parameter.empty else repr(parameter.default)
        if inspect.isfunction(parameter.default):
            default = "a function"
        found.append([parameter.name, parameter.kind.name, default])
    return found


def signatures():
    """The name, kind and default of each argument of every public function, class and method."""
    found = {}
    for name in ad.__all__:
        value = getattr(ad, name)
        if not (inspect.isclass(value) and issubclass(value, Exception)):
            found[name] = _parameters(value)
    for name, attributes in members().items():
        for attribute in attributes:
            if inspect.isroutine(method := getattr(getattr(ad, name), attribute, None)) and callable(method):
                found[f"{name}.{attribute}"] = _parameters(method)
    return found


def flags():
    """Each command's flags, with their number of values, default and choices."""
    (commands,) = (action.choices for action in _build_parser()._actions if isinstance(action.choices, dict))
    return {
        f"{name} {flag}": [action.nargs, action.default, list(action.choices or ())]
        for name, parser in commands.items()
        for action in parser._actions
        for flag in action.option_strings or [action.dest]
    }


def columns(folder):
    """The columns of every table."""
    dataset = ad.run_experiment("dual-rail-bare", "line", [0, "9us", "40us"], out=folder / "run", seed=1)
    comparison, advice = ad.Comparison(dataset), ad.advise("line", ["dual-rail-bare"])
    (results := folder / "counts.json").write_text('{"01": 3}')
    counts = pd.DataFrame({"state": "0", "bitstring": ["0000", "0001"], "count": [90, 10]})
    ones = (900 * np.exp(-np.arange(6) / 2)).astype(int)
    tables = {
        "code_table": ad.code_table(),
        "fidelity_table": ad.fidelity_table(
            "leung-4-1", "optimal", 0.1, worst_case=True, by_order=True, leading=True
        ),
        "Device.table": ad.get_device("line").table(),
        "Device.coupler_table": ad.get_device("line").coupler_table(),
        "predict": ad.predict("leung-4-1", "line", 0),
        "Dataset.counts": dataset.counts(),
        "analyze": comparison.summary(),
        "Comparison.residuals": comparison.residuals(),
        "Comparison.syndromes": comparison.syndromes(),
        "Comparison.goodness_of_fit": comparison.goodness_of_fit(),
        "fit_noise": ad.fit_noise(comparison),
        "fit_lifetimes": ad.fit_lifetimes(comparison),
        "fit_decay": ad.fit_decay(pd.DataFrame({"delay_us": range(6), "n_0": 1000 - ones, "n_1": ones})),
        "analyze_counts": ad.analyze_counts(counts, "leung-4-1"),
        "read_results": ad.read_results(results),
        "Advice.table": advice.table,
        "Advice.budget": advice.budget,
        "Advice.break_even_map": advice.break_even_map,
        "Advice.with_median_dephasing": advice.with_median_dephasing,
    }
    return {name: list(table) for name, table in tables.items()}
