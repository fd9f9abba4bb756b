"""Damping codes published since 2007."""

from dataclasses import replace
from itertools import product
from typing import SupportsFloat

import numpy as np

from cirq_adcodes.codes.code import Code, CodewordCode, StabilizerCode, check_code, codeword_code
from cirq_adcodes.codes.pauli import Pauli
from cirq_adcodes.codes.stabilizer_codes import stabilizer_code
from cirq_adcodes.support.errors import explain_wrong_type

MAO_MAX_GAMMA = 1 - 0.5**0.5


def mao_code(gamma: float = 0.1) -> CodewordCode:
    """The four-qubit code of Mao, Xu and Jiang (arXiv:2411.12952), whose |0⟩ depends on γ.

    These codewords stay as they are under any noise. The code named `mao-4-1` follows the noise instead.

    Args:
        gamma: The damping probability that its codewords are made for, up to 0.2929.
    """
    if not isinstance(gamma, SupportsFloat):
        raise explain_wrong_type("gamma", gamma, "a number")
    if not 0 <= gamma <= MAO_MAX_GAMMA:
        raise ValueError(f"mao-4-1 exists for γ up to {MAO_MAX_GAMMA:.4f}, not at γ = {gamma:g}.")
    excited = 1 / (2 * (1 - gamma) ** 2)
    words = np.zeros((2, 16))
    words[0, [0b0000, 0b1111]] = np.sqrt([max(1 - excited, 0), excited])
    words[1, [0b0011, 0b0101, 0b1010, 0b1100]] = 1, 1, -1, 1
    description = f"Mao, Xu and Jiang, arXiv:2411.12952; codewords for γ = {gamma:g}"
    return codeword_code(words, name="mao-4-1", description=description)


def build_mao_family(gamma: float = 0.1) -> CodewordCode:
    """The same code, made anew for each γ that it meets."""
    description = f"Mao, Xu and Jiang, arXiv:2411.12952; follows γ, shown at {gamma:g}"
    return replace(mao_code(gamma), description=description, family=build_mao_family)


def build_three_qubit_code() -> CodewordCode:
    """The W state and |111⟩ (Dutta, Jain and Mandayam, arXiv:2410.00155)."""
    words = np.zeros((2, 8))
    words[0, [0b001, 0b010, 0b100]] = words[1, 0b111] = 1
    description = "Dutta, Jain and Mandayam, arXiv:2410.00155"
    return codeword_code(words, name="three-3-1", description=description)


def self_complementary_code(words: list[str], *, name: str = "custom") -> CodewordCode:
    """(|u⟩ + |ū⟩)/√2 for each classical word u (Shor, Smith, Smolin and Zeng, arXiv:0907.5149).

    It corrects one damping if the words and their complements correct one error of the Z channel.

    Args:
        words: Strings of up to 16 0s and 1s. Without complements they must number 2^k.
        name: What tables call the code.
    """
    n = len(words[0]) if words else 0
    if not 1 <= n <= 16 or any(len(word) != n or set(word) - {"0", "1"} for word in words):
        raise ValueError("Give words of 0s and 1s of one length, at most 16.")
    ones = 2**n - 1
    lower = np.array(sorted({min(int(word, 2), int(word, 2) ^ ones) for word in words}))
    amplitudes = np.zeros((len(lower), 2**n))
    amplitudes[np.arange(len(lower))[:, None], np.c_[lower, lower ^ ones]] = 1
    description = "Shor, Smith, Smolin and Zeng, arXiv:0907.5149"
    return codeword_code(amplitudes, name=name, description=description)


def build_eight_sixteen_code() -> CodewordCode:
    """((8,16)): the words that sum to zero, with positions labelled by Z₃ × Z₃ without zero."""
    labels = np.array(list(product(range(3), repeat=2))[1:])
    words = ["".join(map(str, u)) for u in product((0, 1), repeat=8) if not any(u @ labels % 3)]
    return self_complementary_code(words, name="self-complementary-8-4")


def dual_rail_code(code: Code) -> StabilizerCode:
    """Each qubit as |01⟩ or |10⟩ (Duan, Grassl, Ji and Zeng, arXiv:1001.2356).

    A damping then shows as an erasure, so a code of distance d corrects d − 1 of them.

    Args:
        code: The outer stabilizer code. Its qubit q becomes the qubits 2q and 2q + 1.
    """
    check_code(code)
    if not isinstance(code, StabilizerCode):
        raise ValueError(f"Dual rails need a stabilizer code, which {code.name} is not.")
    rails = {"I": "II", "X": "XX", "Y": "YX", "Z": "ZI", "-": "-"}
    outer = ["".join(rails[letter] for letter in str(g)) for g in code.generators]
    inner = [-Pauli.on(2 * code.n, "Z", (2 * q, 2 * q + 1)) for q in range(code.n)]
    return stabilizer_code(
        [*inner, *outer],
        name=f"dual-rail-{code.name}",
        description="Duan, Grassl, Ji and Zeng, arXiv:1001.2356",
    )
