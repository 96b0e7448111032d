"""Smooth functions that approximate a solution: for control variates and the spectral method."""
