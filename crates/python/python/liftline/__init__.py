"""From logged data of a dynamical system to a model and a working controller.

>>> import liftline
>>> log = liftline.simulate("duffing", transitions=500)
>>> model = liftline.fit(log, ["x1", "x2"], ["u"], next=["x1_next", "x2_next"])
>>> controller = liftline.Controller(model, u_min=-1, u_max=1)
>>> controller([2.0, 2.0])
array([-1.])

Keywords are the flags of the `liftline` command, have its defaults, and give the same results.
"""

from ._controller import Controller
from ._errors import (
    DataError,
    Error,
    LiftlineNote,
    LiftlineWarning,
    ModelError,
    SettingError,
    SolverError,
)
from ._jobs import compare, fit, simulate, tune
from ._mdp import FiniteSolution, Mdp, Solution
from ._model import Model, load
from ._native import VERSION
from ._progress import Progress
from ._results import Comparison, Figure, Inspection, Plan, Prediction, Records, Report, Run

__version__ = VERSION

__all__ = [
    "Comparison",
    "Controller",
    "DataError",
    "Error",
    "Figure",
    "FiniteSolution",
    "Inspection",
    "LiftlineNote",
    "LiftlineWarning",
    "Mdp",
    "Model",
    "ModelError",
    "Plan",
    "Prediction",
    "Progress",
    "Records",
    "Report",
    "Run",
    "SettingError",
    "Solution",
    "SolverError",
    "compare",
    "fit",
    "load",
    "simulate",
    "tune",
]
