"""What every notebook imports: sizes, seeds, outputs and a style."""

from .run import Run, say, show_source

__all__ = ["Run", "say", "show_source"]
