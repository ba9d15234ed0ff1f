"""Joint laws: pair copulas, vine growth and sampling. Internal to `worstcase`.

Everything works on normal scores, z = Phi^-1(u), which keep both tails accurate where a
probability near 1 would round. Variables are numbered from 0.
"""

from vines.base import Array, VineError
from vines.exchange import from_vinecop, to_vinecop
from vines.families import Family, parse_family
from vines.kendall import kendall_matrix
from vines.pairs import PairCopula, PairStack
from vines.sampling import Sampler
from vines.structure import Edge, Pair, Vine
from vines.tables import Chords, Table

__all__ = [
    "Array",
    "Chords",
    "Edge",
    "Family",
    "Pair",
    "PairCopula",
    "PairStack",
    "Sampler",
    "Table",
    "Vine",
    "VineError",
    "from_vinecop",
    "kendall_matrix",
    "parse_family",
    "to_vinecop",
]
