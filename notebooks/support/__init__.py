"""What every notebook imports: sizes, seeds, outputs and a style."""

from .run import Run, say

__all__ = ["Run", "say"]
