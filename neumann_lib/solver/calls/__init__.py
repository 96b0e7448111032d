"""The solver's side of the public calls."""
