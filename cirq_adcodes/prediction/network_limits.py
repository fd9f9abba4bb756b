"""Contracting a network that has batch axes, unless it is too large."""

import math
from collections.abc import Sequence

from cirq_adcodes.noise.batch_axes import BATCH, DRAW, VARIANT, WAIT
from cirq_adcodes.simulation.tensor_network import Network, Tensor
from cirq_adcodes.support.errors import LimitError

#: No tensor may be larger than the density matrix of this many qubits.
MAX_WIDTH = 12
#: Nor may one wait of one circuit cost more than this, which takes about ten seconds.
MAX_COST = 3e10


def plan_network(tensors: Sequence[Tensor], output: Sequence[int]) -> Network:
    """The network that leaves the `output` indices and the batch axes open."""
    return Network(tensors, [*BATCH, *output], (DRAW, WAIT, VARIANT))


def explain_excess(network: Network, times: float = 1) -> str:
    """Why the network is too wide, or too dear when its cost counts so many `times`. Empty if it is not."""
    if network.least_memory > 4**MAX_WIDTH:
        width = math.ceil(math.log(network.least_memory, 4))
        return f"it holds {width} qubits at once, and the limit is {MAX_WIDTH}"
    cost = times * network.cost_of_one
    return f"it takes {cost:.0e} operations, and the limit is {MAX_COST:.0e}" if cost > MAX_COST else ""


def plan_within_limits(tensors: Sequence[Tensor], output: Sequence[int], times: float = 1) -> Network:
    """`plan_network`, which raises `LimitError` before any work if the network is too large."""
    network = plan_network(tensors, output)
    if excess := explain_excess(network, times):
        raise LimitError(excess)
    return network


def contract(tensors: Sequence[Tensor], output: Sequence[int], times: float = 1) -> Tensor:
    """The sum of the network, with the `output` indices and the batch axes left open."""
    return plan_within_limits(tensors or [Tensor.one()], output, times).contract()
