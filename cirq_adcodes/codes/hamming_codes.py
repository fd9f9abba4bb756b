"""The linear construction on Hamming codes (Fletcher, Shor and Win, arXiv:0710.1052)."""

from functools import reduce
from operator import xor

from cirq_adcodes.codes.code import StabilizerCode
from cirq_adcodes.codes.stabilizer_codes import MAX_QUBITS, linear_code


def _build_from_columns(columns: list[int], family: str) -> StabilizerCode:
    rows = max(columns).bit_length()
    checks = [[column >> bit & 1 for column in columns] for bit in reversed(range(rows))]
    n = len(columns)
    return linear_code(
        checks,
        name=f"{family}-{n}-{n - rows - 1}",
        description="Linear construction of Fletcher, Shor and Win, arXiv:0710.1052",
    )


def _check_rows(r: int) -> None:
    if not 3 <= r < MAX_QUBITS.bit_length():
        raise ValueError(f"Hamming codes have 3 to {MAX_QUBITS.bit_length() - 1} checks, not {r}.")


def hamming_code(r: int) -> StabilizerCode:
    """The [2^r − 1, 2^r − r − 2] code. Its Z syndrome, in binary, counts the qubits from 1.

    Args:
        r: The number of the Hamming code's checks, from 3 to 8.

    >>> hamming_code(3)
    <StabilizerCode hamming-7-3 [7,3]>
    """
    _check_rows(r)
    return _build_from_columns(list(range(1, 2**r)), "hamming")


def extended_hamming_code(r: int) -> StabilizerCode:
    """The [2^r, 2^r − r − 2] code, with an overall parity check.

    Args:
        r: The number of the Hamming code's checks, from 3 to 8.
    """
    _check_rows(r)
    return _build_from_columns(list(range(2**r, 2 ** (r + 1))), "extended-hamming")


def shortened_hamming_code(n: int) -> StabilizerCode:
    """The n-qubit code with the fewest checks whose columns are distinct and non-zero.

    The checks have even weight when the columns sum to zero. No one or two columns do, so
    lengths 2^r − 2 and 2^r − 3 take one check more than their classical codes.

    Args:
        n: The number of qubits, from 7 to 252.
    """
    if not 7 <= n < MAX_QUBITS - 3:
        raise ValueError(f"Shortened Hamming codes have 7 to {MAX_QUBITS - 4} qubits, not {n}.")
    size = 2 ** n.bit_length()
    if size - n in (2, 3):
        size *= 2
    # Start from the highest n columns, then exchange columns until their sum is zero.
    columns = set(range(size - n, size))
    while reduce(xor, columns):
        total = reduce(xor, columns)
        free = set(range(1, size)) - columns
        mends = [column for column in sorted(columns) if column ^ total in free]
        if mends:
            old, new = mends[0], mends[0] ^ total
        else:
            old, new = max(columns), min(free)
        columns.remove(old)
        columns.add(new)
    return _build_from_columns(sorted(columns), "shortened-hamming")
