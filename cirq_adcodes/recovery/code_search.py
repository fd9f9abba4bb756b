"""The search for a code: the best recovery for the encoder and the best encoder for it, in turn."""

from concurrent.futures import Executor
from functools import partial, reduce

import numpy as np

from cirq_adcodes.codes.code import Code, CodewordCode, codeword_code
from cirq_adcodes.recovery.qubit_channels import ChannelsLike, Gamma, Noise, make_noise
from cirq_adcodes.recovery.recovery_blocks import take_polar_factor
from cirq_adcodes.support.errors import LimitError
from cirq_adcodes.support.sweep import map_in_order

MAX_QUBITS = 6
_FIRST_STEPS, _LAST_STEPS, _FINALISTS = 400, 6000, 3

_Trial = tuple[float, np.ndarray]


def _alternate(noise: Noise, steps: int, encoder: np.ndarray) -> _Trial:
    """Each half step is R ← polar(C·R) or its mirror for V, with momentum on both."""
    size, d = encoder.shape
    kraus = reduce(np.kron, map(noise.kraus, range(len(noise.gammas))))
    forward = kraus.reshape(-1, size)
    backward = forward.conj().T

    def normalize(stack: np.ndarray) -> np.ndarray:
        rows = take_polar_factor(stack.reshape(-1, size, d).swapaxes(0, 1).reshape(size, -1))
        return rows.reshape(size, -1, d).swapaxes(0, 1).reshape(-1, size * d)

    def damage(encoder: np.ndarray) -> np.ndarray:
        return (forward @ encoder).reshape(-1, size * d)

    # An extreme channel has at most `size` Kraus operators, so the heaviest directions suffice.
    _, weights, directions = np.linalg.svd(damage(encoder), full_matrices=False)
    recovery = normalize((weights[:, None] * directions)[:size])
    older = (encoder, recovery)
    fidelity, age, best = 0.0, 0, (0.0, encoder)
    for _ in range(steps):
        push = age / (age + 3)
        v = encoder + push * (encoder - older[0])
        r = recovery + push * (recovery - older[1])
        older = (encoder, recovery)
        errors = damage(v)
        recovery = normalize(r @ errors.conj().T @ errors)
        encoder = take_polar_factor(backward @ (errors @ recovery.conj().T @ recovery).reshape(-1, d))
        traces = damage(encoder) @ recovery.conj().T
        gain = np.vdot(traces, traces).real / d**2 - fidelity
        fidelity += gain
        age = age + 1 if gain > 0 else 0
        if fidelity > best[0]:
            best = (fidelity, encoder)
        if abs(gain) < 1e-14:
            break
    return best


def optimize_code(
    n: int,
    k: int = 1,
    *,
    gamma: Gamma | None = None,
    channel: ChannelsLike | None = None,
    starts: int = 24,
    seed: int = 0,
    name: str | None = None,
    executor: Executor | None = None,
    progress: bool = False,
) -> CodewordCode:
    """The best code found from seeded random starts. It is a local optimum, not a proven one.

    Args:
        n: The number of physical qubits, at most 6.
        k: The number of logical qubits.
        gamma: The damping probability, or one for each qubit.
        channel: In place of `gamma`, a single-qubit Cirq channel or a list of one for each qubit.
        starts: How many random encoders to try. The best three are refined.
        seed: Fixes the starts, and so the result.
        name: What tables call the code.
        executor: Where the starts run.
        progress: Whether to show the time left.

    >>> optimize_code(2, gamma=0.1, starts=2)
    <CodewordCode optimized-2-1 [2,1]>
    """
    if not 1 <= k <= n:
        raise ValueError(f"A code needs 1 ≤ logical qubits ≤ qubits, not {k} in {n}.")
    if n > MAX_QUBITS:
        raise LimitError(f"The search takes up to {MAX_QUBITS} qubits, not {n}.")
    if not 1 <= starts <= 10**5:
        raise ValueError(f"The search takes 1 to 100,000 starts, not {starts}.")
    blank = Code(name=name or f"optimized-{n}-{k}", n=n, k=k)
    noise = make_noise(blank, gamma, channel)
    parts = np.random.default_rng(seed).normal(size=(starts, 2, 2**n, 2**k))
    # Real and complex starts reach different optima.
    encoders = [take_polar_factor(re + 1j * im if i % 2 else re) for i, (re, im) in enumerate(parts)]
    for steps, label in ((_FIRST_STEPS, "starts"), (_LAST_STEPS, "refining")):
        work = partial(_alternate, noise, steps)
        trials = map_in_order(work, encoders, executor=executor, progress=label if progress else None)
        encoders = [encoder for _, encoder in sorted(trials, key=lambda t: -t[0])[:_FINALISTS]]
    rates = " ".join(f"{g:.4g}" for g in dict.fromkeys(noise.gammas))
    description = f"Numerical search at γ = {rates}, seed {seed}"
    return codeword_code(encoders[0].T, name=blank.name, description=description)
