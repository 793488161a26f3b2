"""A copy of a site with fewer, wider columns, on which a search can take its first long steps."""

from dataclasses import replace

import numpy as np

from .dissection import Index
from .geometry import Grid, Site

_COLUMNS = 250  # what the copy should have, if its zones allow
_LEAST_SAVING = 3.0  # as a ratio of columns
_VOLUME_ERROR = 0.15  # of any zone
# How much dearer than a plain edge a boundary between zones is, and the edges beside it, where
# the pressure falls fastest.
_BOUNDARY = 1.0, 30.0, 1.0


def coarsened(site: Site) -> Site | None:
    """None if the grid is small already, or if its zones do not survive."""
    nx, ny, _ = site.grid.shape
    columns = _COLUMNS
    while (saving := nx * ny / columns) >= _LEAST_SAVING:
        copy = _merged(site, *(_kept_edges(site, axis, saving**0.5) for axis in range(2)))
        if (np.abs(copy.volumes - site.volumes) <= _VOLUME_ERROR * site.volumes).all():
            return copy
        columns *= 2
    return None


def _kept_edges(site: Site, axis: int, stride: float) -> Index:
    """About one edge in `stride`. Boundaries between zones are the last to go."""
    slabs = np.moveaxis(site.zoning, axis, 0)
    changes = (slabs[1:] != slabs[:-1]).sum(axis=(1, 2))
    shares = np.pad(changes / max(changes.max(initial=0), 1), 1)
    worth = 1 + np.convolve(shares, _BOUNDARY)[1:-1]
    edges = np.arange(len(slabs) + 1)
    while len(edges) - 1 > max(len(slabs) / stride, 1):
        edges = np.delete(edges, 1 + np.argmin((edges[2:] - edges[:-2]) * worth[edges[1:-1]]))
    return edges


def _merged(site: Site, x: Index, y: Index) -> Site:
    """Each wide column is like the narrow one in its middle."""
    grid, middles = site.grid, np.ix_((x[:-1] + x[1:]) // 2, (y[:-1] + y[1:]) // 2)
    water = np.broadcast_to(grid.water, grid.shape[:2])[middles]
    merged = Grid(grid.x[x], grid.y[y], grid.levels[middles], water)
    return replace(site, grid=merged, zoning=site.zoning[middles])
