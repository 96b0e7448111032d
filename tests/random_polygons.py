"""Random polygons for property-based tests."""

import numpy as np
import shapely
from hypothesis import strategies as st


@st.composite
def shapes(draw):
    """Spiky stars, perhaps with a hole, at any scale and place."""
    rng = np.random.default_rng(draw(st.integers(0, 2**32)))
    n = draw(st.integers(5, 60))
    angles = 2 * np.pi * (np.arange(n) + rng.uniform(0, 0.99, n)) / n
    star = shapely.Polygon(rng.uniform(0.3, 1, (n, 1)) * np.c_[np.cos(angles), np.sin(angles)])
    if draw(st.booleans()):
        star -= shapely.box(-0.05, -1e-7, 0.05, 1e-7)
    scale, offset = draw(st.sampled_from([(1, 0), (1e-3, 0), (1e3, 0), (1, 1e5)]))
    return shapely.transform(star, lambda x: scale * x + offset)
