"""What the solver adds to the paper's runner, and how it compiles and draws random numbers."""
