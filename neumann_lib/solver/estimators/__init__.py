"""The default method's estimates of values, gradients, integrals and whole fields."""
