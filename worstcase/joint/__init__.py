"""Joint laws of the inputs' normal scores, one file for each kind."""

from worstcase.joint.base import JointLaw
from worstcase.joint.blocks import BlockLaw
from worstcase.joint.cells import CellLaw
from worstcase.joint.checkerboard import CheckerboardLaw
from worstcase.joint.product import ProductLaw
from worstcase.joint.trial import Trial
from worstcase.joint.vine import VineLaw

__all__ = ["BlockLaw", "CellLaw", "CheckerboardLaw", "JointLaw", "ProductLaw", "Trial", "VineLaw"]
