"""Outlines from maps, and the remedies that the refusals of separate bodies name."""

import json
import re

import numpy as np
import pytest
import shapely
from surfaces import box, together

import neumann_lib as nl

pytestmark = pytest.mark.filterwarnings("error")


def feature(geometry):
    return {"type": "Feature", "properties": {}, "geometry": geometry}


@pytest.mark.parametrize("nothing", [None, {"type": "Polygon", "coordinates": []}], ids=str)
def test_features_without_a_place_are_passed_over(nothing):
    features = [feature(nothing), feature(shapely.box(0, 0, 2, 3).__geo_interface__)]
    assert nl.Polygon({"type": "FeatureCollection", "features": features}).volume == 6
    with pytest.raises(ValueError, match="one connected polygon"):
        nl.Polygon({"type": "FeatureCollection", "features": features[:1]})


def test_a_lake_in_degrees_is_refused_with_a_remedy_that_works():
    """At 60°N, a degree is 55,800 m of longitude and 111,412 m of latitude."""
    angles = np.linspace(0, 2 * np.pi, 721)[:-1]
    shore = [25, 60] + 1000 * np.column_stack([np.cos(angles) / 55_800, np.sin(angles) / 111_412])
    given = feature(json.loads(shapely.to_geojson(shapely.Polygon(shore))))
    with pytest.raises(ValueError, match="longitude and latitude") as caught:
        nl.Polygon(given)
    remedy = re.search(r"give (shapely\.transform.*?\]\)), or", str(caught.value))[1]
    outline = shapely.geometry.shape(given)
    lake = nl.Polygon(eval(remedy, {"shapely": shapely, "outline": outline}))
    assert (lake.volume, lake.area) == pytest.approx((np.pi * 1e6, np.pi * 2e3), rel=1e-4)
    assert nl.Polygon(outline).volume == pytest.approx(outline.area)


@pytest.mark.parametrize("corners", [(0, 0, 100, 50), (1, 1, 2, 3), (4e5, 6e6, 5e5, 7e6)])
def test_a_drawing_or_a_projected_map_is_taken_as_it_is(corners):
    outline = shapely.force_3d(shapely.box(*corners), 7)
    assert nl.Polygon(outline.__geo_interface__).volume == outline.area


def test_a_z_that_varies_gets_a_warning():
    roof = shapely.Polygon([(0, 0, 0), (4, 0, 0), (4, 3, 2), (0, 3, 2)])
    hole = shapely.Polygon([(1, 1, 0), (2, 1, 0), (2, 2, 2)])
    for given in (roof,), (roof.__geo_interface__,), (shapely.force_2d(roof), [hole]):
        with pytest.warns(UserWarning, match="Z coordinate varies from 0 to 2"):
            nl.Polygon(*given)


def test_separate_bodies_can_be_made_holes_or_cavities():
    pieces = shapely.box(0, 0, 1, 1) | shapely.box(2, 0, 3, 1)
    with pytest.raises(ValueError, match="Exterior problems are not supported.*holes"):
        nl.Polygon(pieces)
    assert nl.Polygon(shapely.box(-5, -5, 5, 5).difference(pieces)).volume == 98
    bodies = box([0, 0, 0], [1, 1, 1]), box([2, 0, 0], [3, 1, 1])
    with pytest.raises(ValueError, match="Exterior problems are not supported.*cavities"):
        nl.Mesh(*together(*bodies))
    assert nl.Mesh(*together(*bodies, box([-5] * 3, [5] * 3))).volume == pytest.approx(998)
