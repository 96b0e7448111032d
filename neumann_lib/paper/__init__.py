"""The methods of Maire and Tanré (2013), section by section.

The paper numbers three equations: (1) is the representation of u, (2) the reflected diffusion
and (3) the source in a sphere. Its other formulas are cited here by section.

Section 3     section3_euler       the reflected Euler step, and the rectangle rule for f
              section3_local_time  the kernel K_ξ that stands for the local time
Section 4.1   section4_spheres     `WalkOnSpheres`, and the walk from sphere to sphere
Section 4.2   section4_interior    the score of f in a sphere, also at a horizon
              section4_exit_law    the tables from which that is drawn
Section 4.3   section4_boundary    the jumps back from the wall: F1, F2, diamond, F3, kinetic
              section4_custom_rule a user's own jumps
              section4_lanes       the state that those three share
Section 5.2   section5_long_runs   a short cut for the 10¹² steps of Figures 1 and 2
              section5_offset      the constant ā, and the misfits ρ and B
Section 6     section6_spectral    the matrix C, and the centring of the basis
"""
