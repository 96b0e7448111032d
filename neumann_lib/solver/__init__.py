"""The solver, which stands on the paper's library. docs/code.md describes its folders."""

# ruff: noqa: F401
from .. import _pickle_plainly
from .calls.field import field
from .calls.integrate import Integral, flow, integrate
from .calls.plot import plot
from .calls.solve import offset, solve, solve_together
from .calls.spectral import SpectralField, spectral
from .calls.trace import trace
from .fields.field import Extreme, Field
from .geometry.mesh.shape import Mesh
from .geometry.polygon.shape import Polygon
from .problems.materials import Material
from .problems.parts import Convection, Flux
from .problems.point_sources import PointSource
from .problems.statement import Problem
from .schemes.custom import CustomScheme

# Pickles name the classes as attributes of this module, so they must stay here.
_pickle_plainly(__name__, *(kind for kind in list(vars().values()) if isinstance(kind, type)))
