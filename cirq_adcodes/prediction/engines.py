"""`predict_records`, the one way from circuits and noise to the chances of their records.

It alone chooses the engine. Noise is *all channels* if Cirq's standard channels can express it, which rules
out ZZ, slow noise and leakage. These rules are tried in order:

1. One circuit whose noise is all channels goes to the *simulator*, which also takes wide, sparse states.
2. Everything else goes to the *network* of tensors, if that is within its limits. Only this engine sums
   many circuits at once, takes variants of the noise, and gives derivatives.
3. What is too large for that goes circuit by circuit: to the simulator if its noise is all channels and
   it is narrow or sparse, and otherwise to *trajectories*, if the caller accepts an estimate from those.
"""

from __future__ import annotations

from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from itertools import product

import cirq
import numpy as np

from cirq_adcodes.calibration.values import Value
from cirq_adcodes.noise.batch_axes import STATE, WAIT
from cirq_adcodes.noise.cirq_channels import list_terms_beyond_channels, write_channels
from cirq_adcodes.noise.noise_values import NoiseValues, choose_nudge
from cirq_adcodes.noise.timeline import Timeline, list_operations
from cirq_adcodes.prediction import network_evaluation, trajectories
from cirq_adcodes.prediction.families import Chances, Ending, Family, Sampling, name_measured_bits
from cirq_adcodes.prediction.lowering import SUM, Lowered, LoweredEnding, lower
from cirq_adcodes.records.bits import FLAGGED, find_distinct_rows, list_all_records
from cirq_adcodes.records.shots import Shots
from cirq_adcodes.simulation.exact_simulator import (
    ExactSimulator,
    compute_bit_distribution,
    count_qubits_held,
)
from cirq_adcodes.simulation.tensor_network import Tensor
from cirq_adcodes.support.errors import LimitError

#: Where shots would do, the simulator sums only dense states of up to this many qubits.
EXACT_QUBITS = 11
MAX_TRAJECTORY_QUBITS = 20
#: A derivative need not be as precise as a chance, so it takes only this many draws of the slow noise.
DERIVATIVE_DRAWS = 16
#: A weighted sum of the records is cheaper to differentiate, and can afford more.
SUM_DERIVATIVE_DRAWS = 32
#: Up to this many bits, every engine lists every record, so that derivatives can stand beside them.
MAX_LISTED_BITS = 16
#: Up to this many bits, shots are drawn from their exact distribution.
_MAX_TABLE_BITS = 20


def _name_record_bits(family: Family, ending: Ending) -> list[str]:
    return [FLAGGED, *ending.bits] if family.checks else list(ending.bits)


def _name_bits_by_key(timeline: Timeline) -> dict[str, list[str]]:
    gates = [each.gate for each in list_operations(timeline) if isinstance(each.gate, cirq.MeasurementGate)]
    found: dict[str, list[str]] = {}
    for gate, names in zip(gates, name_measured_bits(gates), strict=True):
        found.setdefault(gate.key, []).extend(names)
    return found


def _sum_with_simulator(
    noisy: cirq.Circuit, names: dict[str, list[str]], family: Family, bits: Sequence[str]
) -> Shots:
    """The exact chances of the `bits` of a noisy circuit. `names` has the bits of each measured key."""
    keys = [key for key, own in names.items() if not set(bits).isdisjoint(own)]

    def sum_passing(checks: dict[str, int]) -> Shots:
        columns = [name for key in keys for name in names[key]]
        shots = Shots(columns, *compute_bit_distribution(noisy, keys, checks))
        return shots if columns == list(bits) else shots.only(bits)

    def mark(shots: Shots, flag: int, sign: int = 1) -> Shots:
        rows = np.column_stack([np.full(len(shots.bits), flag, np.uint8), shots.bits])
        return Shots([FLAGGED, *bits], rows, sign * shots.weights)

    passing = sum_passing({key: value for key, value in family.checks.items() if key in names})
    if not family.checks:
        return passing
    if family.drops_flagged:
        return mark(passing, 0)
    # The simulator can only keep the shots that pass. The flagged ones are all shots less those.
    every = sum_passing({})
    return Shots.joined([mark(passing, flag=0), mark(every, flag=1), mark(passing, flag=1, sign=-1)])


def follow_shots(
    timeline: Timeline,
    noise: NoiseValues,
    bits: Sequence[str],
    checks: Mapping[str, int],
    shots: int,
    rng: np.random.Generator,
) -> np.ndarray:
    """Exact samples of one circuit's `bits`, one shot a row. With `checks`, the bit `FLAGGED` comes first."""
    if not shots:
        return np.zeros((0, len(bits) + bool(checks)), np.uint8)
    if list_terms_beyond_channels(noise):
        records = trajectories.follow(timeline, noise, shots, rng)
    else:
        records = dict(
            ExactSimulator(seed=rng).run(write_channels(timeline, noise), repetitions=shots).records
        )
    names, columns = _name_bits_by_key(timeline), {FLAGGED: np.zeros(shots, bool)}
    for key, values in records.items():
        columns.update(zip(names[key], values.reshape(shots, -1).T, strict=True))
        if key in checks:
            wanted = cirq.big_endian_int_to_bits(checks[key], bit_count=values.shape[-1])
            columns[FLAGGED] |= (values != wanted).any(axis=(1, 2))
    listed = [FLAGGED, *bits] if checks else bits
    return np.column_stack([columns[name] for name in listed]).astype(np.uint8)


def _predict_one(
    timeline: Timeline,
    family: Family,
    ending: Ending,
    noise: NoiseValues,
    shots: int,
    rng: np.random.Generator,
) -> tuple[Shots, bool]:
    """One circuit's chances by rule 1 or 3, and whether they are exact.

    `shots` trajectories are followed if it cannot be summed. With no shots, such a circuit is refused.
    """
    names = _name_bits_by_key(timeline)
    if not list_terms_beyond_channels(noise):
        noisy = write_channels(timeline, noise)
        width = len(noise.qubits)
        if shots and width > EXACT_QUBITS and (width := count_qubits_held(noisy)) > MAX_TRAJECTORY_QUBITS:
            raise LimitError(
                f"This experiment holds {width} qubits at once, and predictions take up to "
                f"{MAX_TRAJECTORY_QUBITS}. Use fewer rounds, or a device with reset."
            )
        # Without gate errors the state stays sparse, and the simulator's own limits decide.
        is_sparse = not any(isinstance(op.gate, cirq.DepolarizingChannel) for op in noisy.all_operations())
        is_small = (width <= EXACT_QUBITS or is_sparse) and len(ending.bits) <= _MAX_TABLE_BITS + 2
        if is_small or not shots:
            try:
                return _sum_with_simulator(noisy, names, family, ending.bits), True
            except LimitError:
                if not shots:
                    raise
    rows = follow_shots(timeline, noise, ending.bits, family.checks, shots, rng)
    counts = Shots.counted(_name_record_bits(family, ending), rows)
    return Shots(counts.names, counts.bits, counts.weights / shots), False


def _predict_one_by_one(family: Family, noise: NoiseValues, sampling: Sampling) -> list[Chances]:
    """Each ending's chances, with every circuit of the family written out and predicted alone."""
    rng, found = np.random.default_rng(sampling.seed), []
    for ending in family.endings:
        timelines = (
            family.pick_circuit(ending, *each) for each in product(range(family.waits), ending.states)
        )
        tables, exact = zip(
            *(_predict_one(each, family, ending, noise, sampling.trajectories, rng) for each in timelines),
            strict=True,
        )
        names = _name_record_bits(family, ending)
        listed = [list_all_records(len(names))] if len(names) <= MAX_LISTED_BITS else []
        rows = np.concatenate([*(table.bits for table in tables), *listed]).astype(np.uint8)
        # Each circuit has its own list of records, and they are brought onto one common list.
        first, kind = find_distinct_rows(rows)
        chances, start = np.zeros((len(tables), len(first))), 0
        for own, table in zip(chances, tables, strict=True):
            own[kind[start : start + len(table.bits)]] = table.weights.clip(0)
            start += len(table.bits)
        estimates = chances.reshape(1, family.waits, 1, len(ending.states), -1)
        found.append(Chances(names, rows[first], estimates, np.inf if all(exact) else sampling.trajectories))
    return found


def _split_off_flagged(values: np.ndarray) -> np.ndarray:
    """The chances of the shots that pass, followed by those of the flagged shots.

    The network gives the chances of all shots followed by those of the shots that pass, as both of these
    are plain products over the checks.
    """
    every, passing = np.split(values, 2, axis=-1)
    return np.concatenate([passing, every - passing], axis=-1)


def _fill_axes(values: np.ndarray, family: Family, ending: Ending) -> np.ndarray:
    """The values with full `WAIT` and `STATE` axes, also where they do not depend on those."""
    shape = (len(values), family.waits, values.shape[2], len(ending.states), values.shape[-1])
    return np.broadcast_to(values, shape)


def _sum_network(lowered: Lowered, noise: NoiseValues, sampling: Sampling, draws: int) -> list[np.ndarray]:
    """Each ending's sum: exact where that is affordable, and otherwise over so many `draws`."""
    exact = network_evaluation.sum_exactly(lowered, noise, sampling.draws)
    return exact or network_evaluation.sum_over_draws(lowered, noise, sampling._replace(draws=draws))


def _weigh_ending(ending: LoweredEnding, weights: np.ndarray, has_checks: bool) -> LoweredEnding:
    """The ending with its records summed within the network, so that few results are left open."""
    if has_checks:
        # These weights do to the network's own records what the given ones do after `_split_off_flagged`.
        passing, flagged = np.split(weights, 2, axis=-1)
        weights = np.concatenate([flagged, passing - flagged], axis=-1)
    waits, _, sums, records = weights.shape
    by_state = np.zeros((sums, records, waits, max(ending.states) + 1))
    by_state[..., list(ending.states)] = weights.transpose(2, 3, 0, 1)
    values = by_state.reshape(sums, *[2] * len(ending.bits), waits, -1)
    return ending._replace(sums=Tensor(values, (SUM, *ending.bits, WAIT, STATE)).squeeze())


@dataclass(frozen=True, eq=False)
class Prediction:
    """The `chances` of each ending of a family, and on request their derivatives."""

    family: Family
    noise: NoiseValues
    sampling: Sampling
    chances: list[Chances]

    def differentiate(
        self, values: Sequence[Value], weights: Sequence[np.ndarray] | None = None
    ) -> list[np.ndarray]:
        """For each ending, the derivatives by `values`, with the axes (value, wait, state, record).

        The circuits stay as they are. Where the slow noise is drawn, these are estimates from few draws,
        and those by a spread or a parity are rough.

        Args:
            values: Those of other qubits have no effect.
            weights: For each ending, weights with the axes (wait, state, sum, record). The last axis of
                the result then runs over those sums. For a few sums, one backward pass serves all values.
        """
        family, own = self.family, [value for value in values if self.noise.holds(value)]
        if any(len(each.bits) < 2 ** len(each.names) or each.shots < np.inf for each in self.chances):
            raise LimitError("These circuits are too large for derivatives, which need an exact sum.")
        noise = self.noise.nudge(own)
        lowered = lower(family, noise)
        if weights is not None:
            endings = [
                _weigh_ending(*pair, bool(family.checks))
                for pair in zip(lowered.endings, weights, strict=True)
            ]
            lowered = lowered._replace(endings=endings)
        draws = DERIVATIVE_DRAWS if weights is None else SUM_DERIVATIVE_DRAWS
        sums = _sum_network(lowered, noise, self.sampling, min(self.sampling.draws, draws))
        rows = [row for row, value in enumerate(values) if self.noise.holds(value)]
        nudges = np.reshape([choose_nudge(value.name) for value in own], (-1, 1, 1, 1))
        found = []
        for ending, each in zip(family.endings, sums, strict=True):
            each = _split_off_flagged(each) if family.checks and weights is None else each
            # Variant 0 is the noise as it is, and each later one has one value nudged.
            variants = _fill_axes(each, family, ending)[0].swapaxes(0, 1)
            slopes = np.zeros((len(values), *variants.shape[1:]))
            if len(variants) > 1:
                slopes[rows] = (variants[1:] - variants[0]) / nudges
            found.append(slopes)
        return found


def predict_records(family: Family, noise: NoiseValues, sampling: Sampling) -> Prediction:
    """The chances of the records of every circuit of `family`, under this `noise`.

    Raises:
        LimitError: If no engine takes the circuits.
    """
    noise = noise.restrict(family.qubits)
    is_all_channels = not list_terms_beyond_channels(noise)
    if family.size == 1 and is_all_channels and not noise.has_variants:
        return Prediction(family, noise, sampling, _predict_one_by_one(family, noise, sampling))
    try:
        sums = _sum_network(lower(family, noise), noise, sampling, sampling.draws)
    except LimitError as error:
        if noise.has_variants or not sampling.trajectories:
            raise LimitError(
                f"This circuit is too large to sum: {error}. Ask for fewer keys, or use `DeviceSampler`."
            ) from None
        return Prediction(family, noise, sampling, _predict_one_by_one(family, noise, sampling))
    chances = []
    for ending, each in zip(family.endings, sums, strict=True):
        names, each = _name_record_bits(family, ending), _split_off_flagged(each) if family.checks else each
        chances.append(Chances(names, list_all_records(len(names)), _fill_axes(each.clip(0), family, ending)))
    return Prediction(family, noise, sampling, chances)


def predict_for_shots(family: Family, noise: NoiseValues, shots: int) -> list[Chances] | None:
    """The exact chances, if drawing `shots` from them is cheaper than following each shot."""
    noise = noise.restrict(family.qubits)
    # A narrow circuit takes the same way alone as among others, so that a resumed run draws the same shots.
    is_wide = family.size == 1 and len(family.qubits) > EXACT_QUBITS and not list_terms_beyond_channels(noise)
    if is_wide or any(len(ending.bits) > _MAX_TABLE_BITS for ending in family.endings):
        return None
    try:
        sums = network_evaluation.sum_exactly(lower(family, noise), noise, shots)
    except LimitError:
        return None
    if sums is None:
        return None
    return [
        Chances(ending.bits, list_all_records(len(ending.bits)), _fill_axes(each.clip(0), family, ending))
        for ending, each in zip(family.endings, sums, strict=True)
    ]
