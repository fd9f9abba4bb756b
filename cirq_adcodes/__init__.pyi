from .simulation.simulator import ExactSimulator as ExactSimulator
from .support.errors import LimitError as LimitError
