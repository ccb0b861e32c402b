"""How far a map's north is from true north."""

import numpy as np

from patchsim.landscape import projection
from patchsim.landscape.landscape import Landscape


def true_bearing_of_y_axis(landscape: Landscape) -> float:
    """In degrees clockwise, at the landscape's middle. It is 0 where that cannot be known."""
    if landscape.crs is None or not projection.can_convert():
        return 0.0
    x, y = np.full(2, landscape.x.mean()), landscape.y.mean() + np.arange(2)
    longitude, latitude = projection.transform(x, y, landscape.crs, projection.LONGITUDE_LATITUDE)
    ellipsoid = projection.coordinate_system(projection.LONGITUDE_LATITUDE).get_geod()
    return float(ellipsoid.inv(longitude[0], latitude[0], longitude[1], latitude[1])[0])
