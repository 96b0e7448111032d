"""The terms beyond the paper's equation: conductivity, materials, patches and point sources."""
