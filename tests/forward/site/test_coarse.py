import numpy as np
from lfginverse.forward.site.coarse import coarsened

from lfginverse.forward import site


def landfill(zoning):
    edges = (np.arange(count + 1) * 10.0 for count in zoning.shape[:2])
    grid = site.Grid.flat(*edges, [0.6, 4, 4, 6])
    return site.Site(grid, ("cover", "refuse", "soil"), zoning, ("refuse",))


def block():
    zoning = np.full((37, 33, 4), 2)
    zoning[11:24, 8:27, 0], zoning[11:24, 8:27, 1:3] = 0, 1
    return zoning


def test_a_coarse_grid_keeps_the_boundaries_and_nearly_the_pressures(kit):
    fine = landfill(block())
    coarse = coarsened(fine)
    assert 4 * coarse.zoning.size < fine.zoning.size
    np.testing.assert_allclose(coarse.volumes, fine.volumes, rtol=1e-12)

    probes = [site.Probe("in", 173, 164, 6), site.Probe("out", 262, 171, 7)]
    full = kit.prepare(site.SiteModel(fine, probes, kit.barometer, kit.fluid))
    values = kit.values(cover=(0.15, 0.05, 0.02, 0), refuse=(0.3, 20, 1, 6), soil=(0.2, 2, 0.2, 0))
    air = np.tile(kit.barometer.at(kit.times), 2)
    exact, rough = (predictor(values).values[0] - air for predictor in (full, full.sketch()))
    assert 0 < np.linalg.norm(rough - exact) < 0.05 * np.linalg.norm(exact)


def test_there_is_none_for_a_small_grid_or_one_whose_zones_would_be_lost(mound):
    assert coarsened(mound.site) is None
    speckled = block()
    speckled[::2, ::2, 3], speckled[1::2, 1::2, 3] = 0, 0
    speckled[..., :3] = np.where(speckled[..., :3] == 1, 2, speckled[..., :3])
    speckled[0, 0, 1] = 1  # one cell of refuse
    assert coarsened(landfill(speckled)) is None
