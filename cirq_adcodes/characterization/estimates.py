"""Fitting curves: which values vary, what is assumed of them, and how far each curve is trusted."""

from __future__ import annotations

from collections.abc import Iterator, Mapping, Sequence
from dataclasses import dataclass
from typing import NamedTuple

import cirq
import networkx as nx
import numpy as np
from scipy import linalg, special

from cirq_adcodes.analysis.agreement import SIGNIFICANCE, Misfit, add_misfits
from cirq_adcodes.analysis.likelihood import Fit, Parameter
from cirq_adcodes.analysis.precession import RIVAL_CHI2, SIGMAS_OF_95, invert_information
from cirq_adcodes.calibration.device import Device
from cirq_adcodes.calibration.values import LEAKAGE_VALUES, RANGES, Value, list_values, read_value
from cirq_adcodes.characterization.curves import Curve, CurveSet, Numbers
from cirq_adcodes.characterization.frequency_search import guess_gate_errors, search_start
from cirq_adcodes.characterization.parameters import choose_parameters
from cirq_adcodes.characterization.probe_plans import build_coupling_graph

#: A curve fails if its points miss by this much in probability, rms and beyond shot noise.
MAX_EXCESS = 0.04
#: A curve that failed counts for this much less than its scatter says, so that it spoils no other.
_DISTRUST = 30
#: The fit's time grows faster than its size, so a larger chip is fitted in patches of this many qubits.
_PATCH_QUBITS = 12
#: Leakage makes every prediction slower, so one value alone shows it only at this many errors above zero.
_LEAKAGE_SIGMAS = 3.0
_MOST_FITS = 4
#: If no curve's errors change by more than this factor, another fit would hardly move the values.
_SLIGHT_GROWTH = 1.6
#: Once a first fit has settled, a step that gains less than this for each parameter is the last. It moves
#: them by under a standard error, and over that distance the model is linear.
_LAST_GAIN = 0.2


class Judgement(NamedTuple):
    """How well a curve is explained.

    Attributes:
        misfit: Its χ².
        excess: Its rms miss in probability, beyond shot noise.
        shared: The reduced χ² of all the curves that pass by themselves, if together they do not.
    """

    misfit: Misfit
    excess: float
    shared: float = 1.0

    @classmethod
    def of(cls, curve: Curve, chances: np.ndarray, dof: float) -> Judgement:
        """From the `chances` that were fitted, with the axes (point, record)."""
        # After Anscombe's transform a count has the same variance, however small it is.
        misses = np.sqrt(curve.counts + 3 / 8) - np.sqrt(chances * curve.shots[:, None] + 3 / 8)
        fitted = (chances * curve.telling).sum(axis=1)
        excess = np.mean((curve.heights - fitted) ** 2 - fitted * (1 - fitted) / curve.shots)
        return cls(Misfit(float(4 * (misses**2).sum()), max(round(dof), 1)), np.sqrt(max(excess, 0)))

    @property
    def verdict(self) -> str:
        if self.misfit.verdict != "inconsistent":
            return "consistent"
        return "approximate" if self.excess <= MAX_EXCESS else "failed"

    @property
    def widening(self) -> float:
        """How many times its shot noise the curve's errors are taken to be."""
        if self.verdict == "consistent":
            return np.sqrt(self.shared)
        return np.sqrt(self.misfit.reduced) * (_DISTRUST if self.verdict == "failed" else 1)


@dataclass(frozen=True, eq=False)
class Estimates:
    """The numbers that best explain some curves.

    Attributes:
        numbers: For every value of the curves' qubits and couplers, whether it was fitted or held.
        values: Those that were fitted.
        covariance: Their covariance.
        chances: What is expected of each curve, with the axes (point, record).
        judgements: How well each curve is explained.
        unseen: Each leakage that the counts do not show, with its standard error and its 95% bound.
        unsigned: Each ZZ that fits as well with the other sign.
    """

    numbers: Numbers
    values: list[Value]
    covariance: np.ndarray
    chances: dict[Curve, np.ndarray]
    judgements: dict[Curve, Judgement]
    unseen: dict[Value, tuple[float, float]]
    unsigned: set[Value]

    @property
    def curves(self) -> list[Curve]:
        return list(self.judgements)

    @property
    def qubits(self) -> list[cirq.Qid]:
        return sorted({qubit for curve in self.judgements for qubit in curve.qubits})

    @property
    def widening(self) -> dict[Curve, float]:
        return {curve: judgement.widening for curve, judgement in self.judgements.items()}

    @property
    def shared_misfit(self) -> float:
        """Above 1 if curves that pass one by one miss together: their reduced χ²."""
        return max(judgement.shared for judgement in self.judgements.values())

    def select_covariance(self, values: Sequence[Value]) -> np.ndarray:
        """The covariance of some of the fitted values."""
        rows = [self.values.index(value) for value in values]
        return self.covariance[np.ix_(rows, rows)]


def _list_fitted(fit: Fit) -> list[Value]:
    return [each.values[0] for each in fit.parameters]


def _have_floors_moved(before: Sequence[Parameter], after: Sequence[Parameter], fit: Fit) -> bool:
    """Whether a gate error lies at a floor that has moved, as the lifetimes that set it have."""
    stderrs = np.sqrt(np.diag(invert_information(fit.information)))
    for old, new, number, stderr in zip(before, after, fit.numbers, stderrs, strict=True):
        is_at_floor = number <= max(old.lowest, new.lowest)
        if is_at_floor and abs(new.lowest - old.lowest) > min(stderr / 4, 0.01 * old.lowest):
            return True
    return False


def _judge_curves(chances: Mapping[Curve, np.ndarray], dofs: Mapping[Curve, float]) -> dict[Curve, Judgement]:
    alone = {curve: Judgement.of(curve, chances[curve], dofs[curve]) for curve in chances}
    passing = add_misfits([each.misfit for each in alone.values() if each.verdict == "consistent"])
    shared = passing.reduced if passing.verdict == "inconsistent" else 1.0
    return {curve: each._replace(shared=shared) for curve, each in alone.items()}


def _widen_errors(fit: Fit, growth: Mapping[Curve, float]) -> Fit:
    """Each value's error grows as much as that of any curve which measures it."""
    factors = dict.fromkeys(_list_fitted(fit), 1.0)
    for curve, factor in growth.items():
        factors |= {value: max(factors[value], factor) for value in curve.measures}
    scale = list(factors.values())
    return fit._replace(information=fit.information / np.outer(scale, scale))


def _settle(curves: CurveSet, device: Device, numbers: Numbers, widening: Mapping[Curve, float]) -> Estimates:
    """Fits, widens the errors of the curves that miss, and fits again until that changes little."""
    parameters = choose_parameters(curves.curves, device, numbers)
    for _ in range(_MOST_FITS):
        fit = curves.fit(parameters, numbers, widening, _LAST_GAIN * len(parameters) if widening else 0.05)
        numbers = numbers | fit.by_value
        chances, dofs = curves.read_chances(fit), curves.read_dofs(fit)
        judgements = _judge_curves(chances, dofs)
        before, widening = widening, {curve: each.widening for curve, each in judgements.items()}
        parameters = choose_parameters(curves.curves, device, numbers)
        growth = {curve: widening[curve] / before.get(curve, 1.0) for curve in widening}
        is_steady = all(1 / _SLIGHT_GROWTH < factor < _SLIGHT_GROWTH for factor in growth.values())
        if is_steady and not _have_floors_moved(fit.parameters, parameters, fit):
            break
    numbers, covariance, unseen = _drop_unseen_leakage(_widen_errors(fit, growth), device, numbers)
    return Estimates(numbers, _list_fitted(fit), covariance, chances, judgements, unseen, set())


def _shows_leakage(numbers: np.ndarray, covariance: np.ndarray) -> bool:
    """Whether one of these leakages is well above zero, or all of them together are."""
    # With no leakage, each is fitted as zero half the time, and otherwise adds one degree of freedom.
    dofs = np.arange(1, len(numbers) + 1)
    chi2 = numbers @ np.linalg.solve(covariance, numbers)
    p_value = special.binom(len(numbers), dofs) @ special.chdtrc(dofs, chi2) / 2 ** len(numbers)
    return bool(p_value < SIGNIFICANCE or (numbers > _LEAKAGE_SIGMAS * np.sqrt(np.diag(covariance))).any())


def _drop_unseen_leakage(
    fit: Fit, device: Device, numbers: Numbers
) -> tuple[Numbers, np.ndarray, dict[Value, tuple[float, float]]]:
    """The best numbers, with no leakage unless the counts show some; their covariance; and what was dropped.

    It is all or none, since a prediction that has the third level is no quicker for some zeros. A little
    may be there though none shows. So the other values keep the errors that they have while it is free to
    be of a size that is usual on real chips.
    """
    values, covariance = _list_fitted(fit), invert_information(fit.information)
    stderrs = np.sqrt(np.diag(covariance))
    rows = [row for row, value in enumerate(values) if value.name in LEAKAGE_VALUES]
    is_calibrated = any(read_value(device, values[row]) for row in rows)
    if not rows or is_calibrated or _shows_leakage(fit.numbers[rows], covariance[np.ix_(rows, rows)]):
        return numbers, covariance, {}
    unseen = {values[row]: (stderrs[row], fit.numbers[row] + SIGMAS_OF_95 * stderrs[row]) for row in rows}
    shifts = covariance[:, rows] @ np.linalg.solve(covariance[np.ix_(rows, rows)], fit.numbers[rows])
    lowest = [max(each.lowest, RANGES[each.name].lowest) for each in fit.parameters]
    moved = np.maximum(fit.numbers - shifts, lowest)
    moved[rows] = 0
    information = fit.information.copy()
    information[rows, rows] += [RANGES[values[row].name].typical ** -2 for row in rows]
    return numbers | dict(zip(values, moved.tolist(), strict=True)), invert_information(information), unseen


def _try_other_sign(zz: Value, found: Estimates, device: Device) -> tuple[Numbers, float]:
    """The best numbers with this ZZ reversed, and by how much they lower χ².

    A neighbour in |+⟩ gives the frequencies δ and δ + ZZ, and only its decay shows which is which.
    """
    numbers, own = found.numbers, [curve for curve in found.curves if curve.qubits[0] in zz.qubits]
    start = numbers | {zz: -numbers[zz]}
    for qubit in zz.qubits:
        start[Value("detuning_khz", (qubit,))] += numbers[zz]
    curves = CurveSet(own, device, numbers)
    free = [
        each for each in choose_parameters(own, device, numbers) if {*each.values[0].qubits} <= {*zz.qubits}
    ]
    same, other = (curves.fit(free, each, found.widening) for each in (numbers, start))
    return numbers | other.by_value, 2 * (same.cost - other.cost)


def _fit_patch(curves: Sequence[Curve], device: Device, start: Numbers) -> Estimates:
    widening: Mapping[Curve, float] = {}
    shallow = [curve for curve in curves if curve.kind not in ("pulses", "gates")]
    if len(shallow) < len(curves):
        # The random sequences take most of the time, so they join once the rest has settled.
        found = _settle(CurveSet(shallow, device, start), device, start, {})
        start, widening = guess_gate_errors(curves, found.numbers), found.widening
    curve_set = CurveSet(curves, device, start)
    found, unsigned = _settle(curve_set, device, start, widening), set()
    together = [curve for curve in curves if "+" in curve.neighbors.values()]
    for zz in dict.fromkeys(zz for curve in together for zz in curve.couplings):
        other, gain = _try_other_sign(zz, found, device)
        differs = abs(other[zz] - found.numbers[zz]) > 3 * np.sqrt(found.select_covariance([zz]).item())
        if differs and abs(gain) < RIVAL_CHI2:
            unsigned.add(zz)
        if differs and gain > 0:
            found = _settle(curve_set, device, other, found.widening)
    found.unsigned.update(unsigned)
    return found


def _divide_into_patches(graph: nx.Graph) -> Iterator[set[cirq.Qid]]:
    left = graph.copy()
    while left:
        patch = set(list(nx.bfs_tree(left, min(left)))[:_PATCH_QUBITS])
        left.remove_nodes_from(patch)
        yield patch


def fit_curves(curves: Sequence[Curve], device: Device) -> Estimates:
    """Fits each patch of coupled qubits as a whole. The errors of different patches count as independent."""
    graph = build_coupling_graph(device, list({qubit for curve in curves for qubit in curve.qubits}))
    start = search_start(curves, {value: read_value(device, value) for value in list_values(device, graph)})
    numbers, values, blocks = dict(start), list[Value](), []
    chances, judgements, unseen, unsigned = {}, {}, dict[Value, tuple[float, float]](), set[Value]()
    for patch in _divide_into_patches(graph):
        # The curves across the patch's edge also need the values of the qubits just beyond it.
        beyond = nx.node_boundary(graph, patch)
        needed = [
            curve
            for curve in curves
            if any(not patch.isdisjoint(value.qubits) for value in curve.couplings)
            or not patch.isdisjoint(curve.qubits)
            or (curve.kind not in ("zz", "gates", "copy") and curve.qubits[0] in beyond)
        ]
        found = _fit_patch(needed, device, start)
        own = [value for value in found.values if value.qubits[0] in patch]
        numbers |= {value: found.numbers[value] for value in own}
        values += own
        blocks.append(found.select_covariance(own))
        unseen |= {value: found.unseen[value] for value in own if value in found.unseen}
        unsigned |= found.unsigned.intersection(own)
        for curve in needed:
            if curve.qubits[0] in patch:
                chances[curve], judgements[curve] = found.chances[curve], found.judgements[curve]
    in_order = {curve: judgements[curve] for curve in curves}
    return Estimates(numbers, values, linalg.block_diag(*blocks), chances, in_order, unseen, unsigned)
