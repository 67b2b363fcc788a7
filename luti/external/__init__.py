"""Other people's simulators: a Python callable or a command, held to the same answer as ours."""

from luti.external.checks import checked
from luti.external.command import CommandSimulator
