"""Domains behind one contract, and the regions that are laid over them.

The contract has two halves: `contract.Shape`, which Python code asks, and `queries`, which
compiled code asks.
"""

from . import ball, box  # noqa: F401  (they register their shapes)
