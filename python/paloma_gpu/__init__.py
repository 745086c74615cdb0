"""Stochastic simulation and analysis of large populations of interacting agents, on GPU and CPU.

>>> model = Model.parse("species X; rule come: 0 -> X @ 4; until 10;")
>>> model.ensemble(runs=1e4).series("X")[-1].round()
np.float64(40.0)
"""

from ._devices import bench, check_devices
from ._errors import Diagnostic, Error, ModelWarning
from ._model import Model, Shard, merge
from ._native import __version__
from ._results import Result, Trajectories

__all__ = [
    "Diagnostic",
    "Error",
    "Model",
    "ModelWarning",
    "Result",
    "Shard",
    "Trajectories",
    "__version__",
    "bench",
    "check_devices",
    "merge",
]
