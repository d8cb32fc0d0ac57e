"""Problems as conic programs, with binaries where logic needs them."""

from nscolang.rewrites.conic.program import Cones, ConicProgram
from nscolang.rewrites.conic.smooth import smooth_problem
from nscolang.rewrites.conic.translate import relaxation, to_conic

__all__ = ["Cones", "ConicProgram", "relaxation", "smooth_problem", "to_conic"]
