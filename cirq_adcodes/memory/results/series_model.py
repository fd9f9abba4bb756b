"""What the model says of one of a dataset's schemes, beyond the circuits that ran.

A dataset stores circuits, but not the means to make them for other waits. So the scheme is compiled again,
and is used only if it predicts what the stored circuits do.
"""

from __future__ import annotations

import math

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from cirq_adcodes.analysis.curve_fit import SIGMAS_95
from cirq_adcodes.codes.code_files import code_from_dict
from cirq_adcodes.datasets.dataset import MANIFEST
from cirq_adcodes.memory.circuits.options import MemoryOptions, Scheme, make_scheme
from cirq_adcodes.memory.model.error_budget import compute_regained, compute_regained_without_detuning
from cirq_adcodes.memory.model.predicted_table import find_margins, predict_rows
from cirq_adcodes.memory.model.sweep import compile_sweeps
from cirq_adcodes.memory.results.compared_point import Point
from cirq_adcodes.memory.results.comparison import Comparison
from cirq_adcodes.memory.results.series import BANDS, CURVES, Series, crowds_towards_zero, pick_most_telling
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.records.scores import estimate_mean
from cirq_adcodes.recovery.named_recoveries import is_clifford
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError

#: A scheme's cost is its moments times the size of its density matrix. Below this one it takes seconds.
QUICK_COST = 16e6
_SLOW_NOISE_COST = 64
#: The fewest and the most waits at which a curve is computed, without slow noise and with it.
_WAITS, _WAITS_WITH_SLOW_NOISE = (48, 256), (12, 96)
_WAITS_A_TURN = 8
_DRAWN_POINTS = 400

_TOO_LARGE = "that takes a while for circuits of this size (adcodes predict gives other waits)"
_OTHER_CIRCUITS = "this release does not compile the circuits that the dataset holds"


def compute_sampling_stderr(point: Point) -> float:
    """The part of a row's `predicted_stderr` that comes from sampling, and not from the device's values."""
    return estimate_mean(point.score()[1]).stderr


def _fill_in(curve: pd.DataFrame) -> pd.DataFrame:
    """The curve at many more waits, by cubics that never overshoot a computed value."""
    steps = np.linspace(0, len(curve) - 1, (len(curve) - 1) * math.ceil(_DRAWN_POINTS / len(curve)) + 1)
    waits = np.interp(steps, range(len(curve)), curve.wait_ns)
    known = curve.filter([*CURVES, *BANDS]).dropna(axis="columns")
    smooth = pd.DataFrame(PchipInterpolator(curve.wait_ns, known)(waits), columns=known.columns)
    return smooth.assign(wait_ns=waits)


def _add_sampling_bands(curve: pd.DataFrame) -> pd.DataFrame:
    """Where the device's values are exact, a prediction that is sampled still has an error."""
    if "fidelity_low" in curve or curve.stderr.max() < 1e-5:
        return curve
    for name in ("fidelity", "gain"):
        curve[f"{name}_low"] = curve[name] - SIGMAS_95 * curve.stderr
        curve[f"{name}_high"] = curve[name] + SIGMAS_95 * curve.stderr
    return curve


class SeriesModel:
    """The scheme of some `rows` of a comparison's summary, compiled again.

    With `has_errors` its curves get the ranges that follow from the errors of the device's values.
    """

    def __init__(self, comparison: Comparison, rows: pd.DataFrame, has_errors: bool) -> None:
        self._dataset, self._rows, self._has_errors = comparison.dataset, rows, has_errors
        self._points, self._featured = [comparison.points[i] for i in rows.index], pick_most_telling(rows)
        device = self._dataset.device
        self._noise = NoiseValues.of(device, device.find([self._featured.qubits, self._featured.ancillas]))
        self._has_slow_noise = any(values.has_slow_noise for values in self._noise.calibrated.values())
        moments = len(comparison.points[self._featured.name].seen[0].task.circuit)
        size = 4 ** len(self._noise.calibrated) * (_SLOW_NOISE_COST if self._has_slow_noise else 1)
        self._cost = moments * size
        self._sampling = Sampling(128 if self._cost <= QUICK_COST / 8 else 64)
        self._scheme: Scheme | None = None
        self._curve: pd.DataFrame | None = None
        self._why_left_out = self._predict_curve()

    def _rebuild_scheme(self) -> Scheme:
        dataset, row = self._dataset, self._featured
        with files.explain_damage(dataset.path / MANIFEST, "dataset manifest"):
            code = code_from_dict(dataset.manifest["code"], dataset.path)
        options = MemoryOptions(
            control=row.control,
            recovery=row.recovery,
            decoder=row.decoder,
            echo=bool(row.echo),
            qubits=[row.qubits],
            # The run may have excluded qubits, and the ancillas must be the same ones again.
            exclude=[qubit for qubit in dataset.device.usable_qubits if qubit not in self._noise.calibrated],
            protection=row.protection,
            round_style=row.round_style,
            echoes=int(row.echoes),
        )
        return make_scheme(code, dataset.device, int(row.rounds), options)

    def _choose_waits(self) -> np.ndarray | None:
        """Waits that lie close enough to follow the fastest phase, or none if that takes too many."""
        waits, noise = self._rows.wait_ns.to_numpy(float), self._noise
        longest = waits.max() * (1.5 if len(waits) == 1 else 1)
        fewest, most = _WAITS_WITH_SLOW_NOISE if self._has_slow_noise else _WAITS
        phases = [abs(each.detuning) + each.parity for each in noise.calibrated.values()]
        phases += [abs(each.zz) for each in noise.calibrated_couplers.values()]
        needed = 0
        if self._featured.protection != "parity-echo":
            needed = math.ceil(_WAITS_A_TURN * sum(phases) * longest / (2 * np.pi))
        if needed > most and self._featured.protection == "none":
            return None
        grid = [waits, np.linspace(0, longest, min(max(needed, fewest), most)).round()]
        if crowds_towards_zero(waits.tolist()):
            grid.append(np.geomspace(waits[waits > 0].min(), longest, fewest).round())
        return np.unique(np.concatenate(grid))

    def _is_what_ran(self, curve: pd.DataFrame) -> bool:
        again, stored = curve.set_index("wait_ns").loc[self._rows.wait_ns], self._rows.set_index("wait_ns")
        # Both predictions take the same values of the device, so only their sampling may part them.
        allowed = 1e-5 + 5 * np.hypot(again.stderr, list(map(compute_sampling_stderr, self._points)))
        return bool(
            (abs(again.fidelity - stored.predicted_fidelity) <= allowed).all()
            and (abs(again.bare_fidelity - stored.predicted_bare_fidelity) <= 1e-5).all()
        )

    def _predict_at(self, scheme: Scheme, waits: np.ndarray, uncertainty: bool) -> pd.DataFrame:
        # As in the verdicts, a vendor's values drift only on hardware.
        drift = self._dataset.source == "hardware"
        rows = (
            row
            for swept in compile_sweeps(scheme, waits.tolist())
            for row in predict_rows(swept, self._sampling, uncertainty=uncertainty, drift=drift)
        )
        return pd.DataFrame(rows).sort_values("wait_ns", ignore_index=True)

    def _predict_curve(self) -> str:
        """Keeps the scheme and its curve if they can be had, and otherwise returns why not."""
        if self._cost > QUICK_COST:
            return _TOO_LARGE
        if not is_clifford(self._featured.recovery):
            return "this recovery would have to be built anew for each wait"
        waits = self._choose_waits()
        try:
            scheme = self._rebuild_scheme()
            if waits is None:
                curve = self._predict_at(scheme, np.unique(self._rows.wait_ns), uncertainty=False)
            else:
                curve = self._predict_at(scheme, waits, self._has_errors)
        except LimitError:
            return _TOO_LARGE
        except ValueError:
            return _OTHER_CIRCUITS
        if not self._is_what_ran(curve):
            return _OTHER_CIRCUITS
        self._scheme = scheme
        if waits is None:
            return "the fidelity oscillates too fast to draw"
        self._curve = _add_sampling_bands(curve)
        return ""

    def _compute_budget(self, scheme: Scheme) -> pd.DataFrame | None:
        wait_ns = self._featured.wait_ns
        (swept,) = compile_sweeps(scheme, [wait_ns])
        errors = compute_regained(swept, "used", self._sampling)
        del errors["all_but_damping"]
        # The other protections undo every known detuning, which then costs nothing.
        if scheme.protection == "none" and any(values.detuning for values in self._noise.calibrated.values()):
            errors["detuning"] = np.array([compute_regained_without_detuning(swept, self._sampling), 0.0])
        rows = [(name, *each) for name, each in errors.items() if np.abs(each).max() > 1e-9]
        table = pd.DataFrame(rows, columns=["error_source", "code_error", "bare_error"])
        # Where slow noise is averaged over draws, an entry may be as uncertain as that average.
        curve = self._predict_at(scheme, np.array([wait_ns]), False) if self._curve is None else self._curve
        table["sampling_stderr"] = curve.stderr[curve.wait_ns == wait_ns].item()
        return table.sort_values("code_error", ascending=False, ignore_index=True) if rows else None

    def finish(self) -> Series:
        """The rows with their curves and their error budget."""
        curve, budget, why = self._curve, None, self._why_left_out
        try:
            budget = self._compute_budget(self._scheme) if self._scheme else None
        except LimitError:
            why = why or _TOO_LARGE
        smooth = _fill_in(curve) if curve is not None and len(curve) > 1 else None
        return Series(self._rows.scheme.iloc[0], self._rows, curve, smooth, budget, why)

    def find_erasing_khz(self, row: pd.Series) -> dict[str, float]:
        """How much of each unknown term would erase the predicted gain of `row`. A slow scheme has none."""
        if not self._scheme or self._cost * _SLOW_NOISE_COST > QUICK_COST / 8:
            return {}
        found = find_margins(compile_sweeps(self._scheme, [row.wait_ns])[0], [row.predicted_gain])
        return {column: khz.item() for column, khz in found.items() if np.isfinite(khz).all()}
