"""Joint laws of the inputs' normal scores, one file for each kind."""

import importlib
import pkgutil

from worstcase.joint.base import JointLaw
from worstcase.joint.blocks import BlockLaw
from worstcase.joint.cells import CellLaw
from worstcase.joint.checkerboard import CheckerboardLaw
from worstcase.joint.product import ProductLaw
from worstcase.joint.trial import Trial
from worstcase.joint.vine import VineLaw

# A kind registers itself when its file is imported, and a saved answer may hold any kind.
for _module in pkgutil.iter_modules(__path__):
    importlib.import_module(f"{__name__}.{_module.name}")

__all__ = ["BlockLaw", "CellLaw", "CheckerboardLaw", "JointLaw", "ProductLaw", "Trial", "VineLaw"]
