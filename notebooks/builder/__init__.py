"""The small steps that the rules of `make` put around jupytext and papermill."""
