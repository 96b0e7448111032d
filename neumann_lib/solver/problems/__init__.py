"""`Problem`, which users state, and the plain `Equation` into which it is checked."""
