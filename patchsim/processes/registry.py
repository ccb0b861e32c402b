"""The processes that a scenario can hold besides its seasons. After each season they act in this order."""

from patchsim.processes.base import Process
from patchsim.processes.catastrophe import Catastrophe
from patchsim.processes.ceiling import Ceiling
from patchsim.processes.control import Control
from patchsim.processes.dispersal import Dispersal
from patchsim.processes.economics import Economics
from patchsim.processes.extinction import Extinction
from patchsim.processes.measure import Measure
from patchsim.processes.survey import Survey

PROCESSES: tuple[type[Process], ...] = (
    Ceiling,
    Catastrophe,
    Control,
    Extinction,
    Dispersal,
    Measure,
    Survey,
    Economics,
)
