"""What any Monte Carlo code needs: compiling, random numbers, batches and checkpoints.

Nothing here knows of domains or equations.
"""
