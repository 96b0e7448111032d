"""What the notebooks share: sizes, seeds, outputs and a plotting style."""

from .run import Run, say

__all__ = ["Run", "say"]
