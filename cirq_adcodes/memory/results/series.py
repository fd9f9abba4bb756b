"""A dataset's experiments that differ only in their wait, and what the model says between those waits.

A dataset stores circuits, not the means to make them for other waits. So the scheme is compiled again,
and is used only if it predicts what the stored circuits do.
"""

from __future__ import annotations

import math
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np
import pandas as pd
from scipy.interpolate import PchipInterpolator

from cirq_adcodes.codes.code_files import code_from_dict
from cirq_adcodes.datasets.dataset import MANIFEST, Dataset
from cirq_adcodes.memory.circuits.options import MemoryOptions, Scheme, make_scheme
from cirq_adcodes.memory.model.error_budget import (
    CLASSICAL,
    compute_regained,
    compute_regained_without_detuning,
)
from cirq_adcodes.memory.model.predicted_table import find_margins, predict_rows
from cirq_adcodes.memory.model.sweep import Sweep, compile_sweeps
from cirq_adcodes.memory.results.comparison import SERIES, Comparison, Point, pick_best_row
from cirq_adcodes.noise.noise_values import NoiseValues
from cirq_adcodes.prediction.families import Sampling
from cirq_adcodes.recovery.named_recoveries import is_clifford
from cirq_adcodes.reports.table_columns import pluralize
from cirq_adcodes.support import files
from cirq_adcodes.support.errors import LimitError

#: Below this cost the curves and the budget take seconds.
QUICK_COST = 16e6
_SLOW_NOISE_COST = 64
#: The fewest and the most waits at which a curve is computed, without slow noise and with it.
_WAITS, _WAITS_WITH_SLOW_NOISE = (48, 256), (12, 96)
_WAITS_A_TURN = 8
_DRAWN_POINTS = 400
CURVES = ["fidelity", "bare_fidelity", "gain", "best_qubit_fidelity", "postselected_fidelity", "acceptance"]

_TOO_LARGE = "that takes a while for circuits of this size (adcodes predict gives other waits)"
_OTHER_CIRCUITS = "this release does not compile the circuits that the dataset holds"


def crowds_towards_zero(waits: Sequence[float]) -> bool:
    """Whether they are easier to see on a logarithmic axis."""
    distinct = np.unique(waits)
    return bool(len(distinct) > 3 and np.median(distinct) < distinct[-1] / 12)


def pick_most_telling(table: pd.DataFrame) -> pd.Series:
    """The best row that has a memory to explain: one with a wait, and whose qubit is not ruined."""
    waited = table[table.wait_ns > 0]
    alive = waited[waited.predicted_fidelity > CLASSICAL]
    return pick_best_row(next(rows for rows in (alive, waited, table) if len(rows)))


class Model(NamedTuple):
    """A scheme and its predictions at many waits, or else why there are none."""

    scheme: Scheme | None = None
    curve: pd.DataFrame | None = None
    why_not: str = ""


@dataclass(frozen=True, eq=False)
class Series:
    """`rows` are those of the summary, in order of their waits, and `points` belong to them."""

    name: str
    dataset: Dataset
    rows: pd.DataFrame
    points: Sequence[Point]

    @cached_property
    def featured(self) -> pd.Series:
        """The row of the error budget and of the circuit."""
        return pick_most_telling(self.rows)

    @property
    def featured_point(self) -> Point:
        return self.points[self.rows.index.get_loc(self.featured.name)]

    @cached_property
    def _noise(self) -> NoiseValues:
        device, row = self.dataset.device, self.featured
        return NoiseValues.of(device, device.find([row.qubits, row.ancillas]))

    @property
    def _has_slow_noise(self) -> bool:
        return any(values.has_slow_noise for values in self._noise.calibrated.values())

    @property
    def _cost(self) -> float:
        moments = len(self.featured_point.seen[0].task.circuit)
        return moments * 4 ** len(self._noise.calibrated) * (_SLOW_NOISE_COST if self._has_slow_noise else 1)

    @property
    def _sampling(self) -> Sampling:
        return Sampling(128 if self._cost <= QUICK_COST / 8 else 64)

    def _scheme(self) -> Scheme:
        dataset, row = self.dataset, self.featured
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

    def _grid(self) -> np.ndarray | None:
        """Waits that lie close enough to follow the fastest phase, or none if that takes too many."""
        waits, noise = self.rows.wait_ns.to_numpy(float), self._noise
        longest = waits.max() * (1.5 if len(waits) == 1 else 1)
        fewest, most = _WAITS_WITH_SLOW_NOISE if self._has_slow_noise else _WAITS
        phases = [abs(each.detuning) + each.parity for each in noise.calibrated.values()]
        phases += [abs(each.zz) for each in noise.calibrated_couplers.values()]
        needed = 0
        if self.featured.protection != "parity-echo":
            needed = math.ceil(_WAITS_A_TURN * sum(phases) * longest / (2 * np.pi))
        if needed > most and self.featured.protection == "none":
            return None
        grid = [waits, np.linspace(0, longest, min(max(needed, fewest), most)).round()]
        if crowds_towards_zero(waits.tolist()):
            grid.append(np.geomspace(waits[waits > 0].min(), longest, fewest).round())
        return np.unique(np.concatenate(grid))

    def _is_what_ran(self, curve: pd.DataFrame) -> bool:
        again, stored = curve.loc[self.rows.wait_ns].reset_index(), self.rows.reset_index()
        allowed = 1e-5 + 5 * np.hypot(again.stderr, stored.predicted_stderr)
        return bool(
            (abs(again.fidelity - stored.predicted_fidelity) <= allowed).all()
            and (abs(again.bare_fidelity - stored.predicted_bare_fidelity) <= 1e-5).all()
        )

    @cached_property
    def model(self) -> Model:
        if self._cost > QUICK_COST:
            return Model(why_not=_TOO_LARGE)
        if not is_clifford(self.featured.recovery):
            return Model(why_not="this recovery would have to be built anew for each wait")
        grid = self._grid()
        waits = np.unique(self.rows.wait_ns) if grid is None else grid
        try:
            scheme = self._scheme()
            rows = [
                row
                for each in compile_sweeps(scheme, waits.tolist())
                for row in predict_rows(each, self._sampling)
            ]
        except LimitError:
            return Model(why_not=_TOO_LARGE)
        except ValueError:
            return Model(why_not=_OTHER_CIRCUITS)
        curve = pd.DataFrame(rows).set_index("wait_ns").sort_index()
        if not self._is_what_ran(curve):
            return Model(why_not=_OTHER_CIRCUITS)
        if grid is None:
            return Model(scheme, why_not="the fidelity oscillates too fast to draw")
        return Model(scheme, curve.reset_index() if len(curve) > 1 else None)

    @cached_property
    def smooth(self) -> pd.DataFrame | None:
        """The curve, filled in by cubics that never overshoot a computed value."""
        curve = self.model.curve
        if curve is None:
            return None
        steps = np.linspace(0, len(curve) - 1, (len(curve) - 1) * math.ceil(_DRAWN_POINTS / len(curve)) + 1)
        waits = np.interp(steps, range(len(curve)), curve.wait_ns)
        known = curve[[*CURVES, "stderr"]].dropna(axis="columns")
        return pd.DataFrame(PchipInterpolator(curve.wait_ns, known)(waits), columns=known.columns).assign(
            wait_ns=waits
        )

    def _sweep_at(self, wait_ns: float) -> Sweep | None:
        return compile_sweeps(self.model.scheme, [wait_ns])[0] if self.model.scheme else None

    @cached_property
    def budget(self) -> pd.DataFrame | None:
        """At the featured wait, the fidelity that each source costs, the code's largest first."""
        swept = self._sweep_at(self.featured.wait_ns)
        if swept is None:
            return None
        errors = {name: tuple(each) for name, each in compute_regained(swept, "used", self._sampling).items()}
        del errors["all_but_damping"]
        if any(values.detuning for values in self._noise.calibrated.values()):
            errors["detuning"] = (compute_regained_without_detuning(swept, self._sampling), 0.0)
        rows = [(name, *each) for name, each in errors.items() if np.abs(each).max() > 1e-9]
        table = pd.DataFrame(rows, columns=["error_source", "code_error", "bare_error"])
        # Where slow noise is averaged over draws, its entry is as uncertain as that average.
        table["sampling_stderr"] = predict_rows(swept, self._sampling)[0]["stderr"]
        return table.sort_values("code_error", ascending=False, ignore_index=True) if rows else None

    def erasing_khz(self, row: pd.Series) -> dict[str, float]:
        """How much of each unknown term would erase the gain that is predicted for `row`."""
        quick = self._cost * _SLOW_NOISE_COST <= QUICK_COST / 8
        swept = self._sweep_at(row.wait_ns) if quick else None
        found = find_margins(swept, [row.predicted_gain]) if swept else {}
        return {column: khz.item() for column, khz in found.items() if np.isfinite(khz).all()}


def _name(row: pd.Series, varying: Sequence[str]) -> str:
    parts = {
        "rounds": pluralize(row.rounds, "round"),
        "control": row.control if row.rounds else "",
        "round_style": {"ancilla": "on ancillas", "fault-tolerant": "fault-tolerant style"}.get(
            row.round_style, ""
        ),
        "recovery": f"{row.recovery} recovery",
        "decoder": f"{row.decoder} decoder",
        "echo": "echo" if row.echo else "",
        "protection": "unprotected" if row.protection == "none" else row.protection,
        "echoes": f"× {row.echoes}" if row.echoes > 1 else "",
        "qubits": f"on {row.qubits}",
    }
    return ", ".join(text for name, text in parts.items() if text and name in varying).replace(", ×", " ×")


def describe_shared_scheme(table: pd.DataFrame) -> str:
    """The options that every row has in common, which the series' names leave out."""
    return _name(table.iloc[0], [name for name in SERIES[:-1] if table[name].nunique() == 1])


def split_into_series(comparison: Comparison) -> list[Series]:
    """Each is named by what sets it apart. A lone one has no name."""
    table = comparison.summary()
    varying = [name for name in SERIES[:-1] if table[name].nunique() > 1]
    if table.groupby(SERIES[:-1]).qubits.nunique().max() > 1:
        varying.append("qubits")
    found = []
    for _, rows in table.groupby(SERIES):
        rows = rows.sort_values("wait_ns", kind="stable")
        name = _name(rows.iloc[0], varying) or ("plain" if varying else "")
        points = [comparison.points[i] for i in rows.index]
        found.append(Series(name, comparison.dataset, rows.assign(scheme=name), points))
    return found
