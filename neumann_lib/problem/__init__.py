"""What users state, and the plain value into which it is checked.

`Problem` and `Dirichlet` are for users. The rest of the library reads an `Equation`.
"""

from .boundary import Dirichlet
from .equation import Equation
from .statement import Problem, equation_of

__all__ = ["Dirichlet", "Equation", "Problem", "equation_of"]
