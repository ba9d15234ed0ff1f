"""Joint laws of the inputs' normal scores, one file for each kind."""

from worstcase.joint.base import JointLaw
from worstcase.joint.rearranged import RearrangedLaw
from worstcase.joint.trial import Trial
from worstcase.joint.vine import VineLaw

__all__ = ["JointLaw", "RearrangedLaw", "Trial", "VineLaw"]
