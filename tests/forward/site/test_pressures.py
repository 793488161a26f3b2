import numpy as np
import pytest
from lfginverse.forward.site import dissection
from scipy import linalg, sparse

from lfginverse.forward import Request, gasflow, site

HOUR, YEAR = 3600.0, 365.25 * 86_400


def rms(values):
    return np.sqrt(np.mean(values**2))


def covariance(prediction, row=0):
    return prediction.linear[row].T @ prediction.linear[row]


def batch(values, factors):
    """Each parameter that is named in `factors`, times those; the rest repeated."""
    count = len(next(iter(factors.values())))
    return {name: x * factors.get(name, np.ones(count)) for name, x in values.items()}


@pytest.mark.parametrize("shape", [(1, 1, 5), (40, 1, 6), (13, 17, 4), (30, 30, 1), (3, 3, 40)])
@pytest.mark.parametrize("symmetric", [True, False])
def test_the_solver_matches_a_dense_one_on_grids_with_holes(shape, symmetric):
    rng = np.random.default_rng(1)
    kept = rng.random(shape) < 0.85
    nodes = np.where(kept, np.cumsum(kept).reshape(shape) - 1, -1)
    pairs = np.vstack(
        [
            np.column_stack([np.delete(nodes, end, axis).ravel() for end in (-1, 0)])
            for axis in range(3)
        ]
    )
    pairs, size = pairs[(pairs >= 0).all(axis=1)], kept.sum()
    upper, lower = -(10 ** rng.uniform(-3, 3, (2, len(pairs))))
    lower = upper if symmetric else lower
    places = np.vstack([pairs, pairs[:, ::-1]]).T
    matrix = sparse.coo_array(
        (np.append(upper, lower), tuple(places)), shape=(size, size)
    ).toarray()
    diagonal = 0.01 - matrix.sum(axis=0)
    order = dissection.Dissection(np.argwhere(kept)[:, :2], pairs)
    factors = order.factorise(diagonal, upper, None if symmetric else lower)
    right = rng.random((size, 3))
    expected = np.linalg.solve(matrix + np.diag(diagonal), right)
    np.testing.assert_allclose(factors.solve(right), expected, rtol=1e-9)
    np.testing.assert_allclose(factors.solve(right[:, 0]), expected[:, 0], rtol=1e-9)


def uniform_site(kit, cuts, open_base):
    """Cover on refuse on soil, the same in every column, with each part cut into `cuts` layers."""
    layers = {"cover": 0.6, "refuse": 16.0, "soil": 8.0}
    depths = {"a": 0.9, "b": 7.3, "c": 16.6, "d": 21.0}
    values = kit.values(cover=(0.15, 1, 0.02, 0), refuse=(0.25, 30, 0.4, 6), soil=(0.2, 1, 0.1, 0))
    thickness = np.repeat(list(layers.values()), cuts) / cuts
    grid = site.Grid.flat(np.array([0, 10, 35.0]), np.array([0, 30, 40.0]), thickness)
    zoning = np.broadcast_to(np.repeat([0, 1, 2], cuts), grid.shape)
    described = site.Site(grid, tuple(layers), zoning, ["refuse"], open_base=open_base)
    probes = [site.Probe(name, 12, 31, depth) for name, depth in depths.items()]
    nest = gasflow.Nest(
        "", tuple(gasflow.Layer(*x) for x in layers.items()), depths, open_base, 1400
    )
    models = (
        site.SiteModel(described, probes, kit.barometer, kit.fluid),
        gasflow.ColumnModel([nest], kit.barometer, kit.fluid),
    )
    return [(kit.prepare(model)(values), model.derive(values)) for model in models]


@pytest.mark.parametrize("open_base", [False, True])
def test_a_uniform_site_gives_the_answer_of_the_column(kit, open_base):
    (found, derived), (expected, known) = uniform_site(kit, 40, open_base)
    assert np.abs(found.values - expected.values).max() < 0.3
    assert np.ptp(expected.values) > 500
    np.testing.assert_allclose(
        covariance(found), covariance(expected), atol=2e-3 * covariance(expected).max()
    )
    assert derived["lfg_generated"] == pytest.approx(known["lfg_generated"], rel=1e-12)
    assert derived["share_soil"] == pytest.approx(known.get("share_down", 0), abs=1e-6)


def test_the_response_converges_at_second_order_in_depth(kit):
    cuts = np.array([3, 6, 12, 24])
    errors = [rms(np.subtract(*(x[0].values for x in uniform_site(kit, n, True)))) for n in cuts]
    assert -np.polyfit(np.log(cuts), np.log(errors), 1)[0] == pytest.approx(2, abs=0.25)


def test_the_steady_field_converges_at_second_order_on_an_uneven_anisotropic_grid(kit):
    """Uniform generation in a box that is open on all sides, against its Fourier series."""
    sizes, darcy = np.array([200.0, 120.0, 20.0]), np.array([30.0, 30.0, 1.0])
    places = np.random.default_rng(2).uniform(0.15, 0.85, (30, 3)) * sizes
    odd = np.arange(1, 160, 2)
    waves = [np.pi * odd / size for size in sizes]
    stiffness = sum(k * w**2 for k, w in zip(darcy, np.ix_(*waves), strict=True)) * gasflow.DARCY
    shapes = [
        4 / (np.pi * odd) * np.sin(np.outer(at, w)) for at, w in zip(places.T, waves, strict=True)
    ]
    source = kit.fluid.source * kit.fluid.viscosity * 5 / YEAR
    excess = source * np.einsum("pi,pj,pk,ijk->p", *shapes, 1 / stiffness, optimize=True)

    counts, errors = np.array([5, 10, 20]), []
    probes = [site.Probe(f"p{n}", *place) for n, place in enumerate(places)]
    for count in counts:
        even = np.linspace(0, 1, count + 1)
        x, y, z = np.outer(sizes, even + 0.08 * np.sin(np.pi * even))
        grid = site.Grid.flat(x, y, np.diff(z))
        box = site.Site(
            grid, ("a",), np.zeros(grid.shape, int), ["a"], open_sides=True, open_base=True
        )
        predictor = kit.prepare(site.SiteModel(box, probes, kit.calm, kit.fluid))
        found = predictor(kit.values(a=(0.3, 30, 1, 5))).values.reshape(len(probes), -1)[:, 0]
        errors.append(rms(found - np.sqrt(1e10 + excess)))
    assert -np.polyfit(np.log(counts), np.log(errors), 1)[0] == pytest.approx(2, abs=0.25)
    assert errors[-1] < 0.005 * rms(excess / 2e5)


def test_one_well_gives_the_late_drawdown_of_the_well_test(kit):
    """A partly penetrating well under a leaky cover: in the well itself, and at three probes."""
    half = np.cumsum([1, *(2 * 1.25 ** np.arange(19))])
    edges = np.append(-half[::-1], half)
    grid = site.Grid.flat(edges, edges, [1, *[1.25] * 12])
    zoning = np.broadcast_to(np.arange(13) > 0, grid.shape).astype(int)
    well = site.Well("W", 0, 0, 6, 16, 0.15, rate=150 / HOUR)
    places = {"near": (8, 3, 11), "shallow": (0, -15, 3), "far": (30, 30, 12)}
    probes = [site.Probe(name, *place) for name, place in places.items()]
    described = site.Site(grid, ("cover", "refuse"), zoning, wells=(well,))
    model = site.SiteModel(described, probes, kit.calm, kit.fluid)
    values = kit.values(cover=(0.15, 1e-6, 0.05, 0), refuse=(0.3, 20, 2, 0))
    found = 1e5 - kit.prepare(model)(values).values.reshape(3, -1)[:, 0]

    screens = {name: gasflow.Screen(z, z, np.hypot(x, y)) for name, (x, y, z) in places.items()}
    screens["W"] = gasflow.Screen(6, 16, 0.15)
    layers = gasflow.Layer("cover", 1), gasflow.Layer("refuse", 15)
    pumping = gasflow.Pumping(np.zeros(1), np.array([well.rate]))
    test = gasflow.WellTest(layers, screens["W"], screens, pumping, kit.fluid, 1e5)
    late = {"time": 300 * HOUR, "initial": 1e5, "initial_time": 0.0, "datum": 0.0}
    requests = [Request(name, 1, {k: np.array([x]) for k, x in late.items()}) for name in screens]
    more = {p.name: np.array([p.default]) for p in test.parameters if p.name.startswith("well.")}
    expected = 1e5 - test.prepare(requests)(values | more).values[0]
    np.testing.assert_allclose([*found, model.derive(values)["W.vacuum"][0]], expected, rtol=0.02)


def by_all_modes(kit, model, values):
    """With a dense matrix and all its eigenvectors, at the centres of the cells of `model`'s probes."""
    network, air = model.network, kit.barometer.mean
    ground = site.Ground.split(model.stack(values)[0])
    drops, free = network.drops.toarray(), network.free
    whole = drops.T @ (network.conductances(ground.permeability)[:, None] * drops)
    stiffness = whole[np.ix_(free, free)]

    def squared(pressure):
        made = network.volumes @ ground.generation - network.drawn - whole @ network.held(pressure)
        return pressure**2 + np.linalg.solve(stiffness, made[free])

    gain = (squared(air + 1) - squared(air - 1)) / (4 * air)
    storage = (network.volumes @ ground.porosity)[free] / np.sqrt(squared(air)) / kit.fluid.source
    times, modes = linalg.eigh(np.diag(storage), stiffness)
    at = [network.nodes[model.site.cell_of(probe)] for probe in model.probes.values()]
    weights = modes[at] * (gain @ stiffness @ modes)
    requests = [Request(name, len(kit.times), {"time": kit.times}) for name in model.probes]
    rates = 1 / np.maximum(times, 1e-9)
    response = gasflow.Response(kit.barometer, requests)
    return response(squared(air)[None, at], rates[None], weights[None], gain[None, at])


@pytest.mark.parametrize("seed", range(8))
def test_the_short_basis_matches_all_the_modes_across_wide_priors(kit, mound, seed):
    grid, rng = mound.site.grid, np.random.default_rng(seed)
    depths = grid.levels[..., :1] - (grid.dry_levels[..., 1:] + grid.dry_levels[..., :-1]) / 2
    cells = (3, 3, 1), (4, 2, 3), (4, 3, 4), (6, 2, 2), (7, 5, 0)
    probes = [site.Probe(str(c), *grid.centres[c[:2]], depths[c]) for c in cells]
    model = site.SiteModel(mound.site, probes, kit.barometer, kit.fluid)
    names = [n for n in mound.values if n.endswith("permeability") and "refuse.hor" not in n]
    values = batch(mound.values, {name: 10 ** rng.uniform(-3, 2, 1) for name in names})
    found, expected = kit.prepare(model)(values), by_all_modes(kit, model, values)
    assert rms(found.values - expected.values) < 0.03
    assert rms(found.linear - expected.linear) < 0.03


def test_derivatives_match_differences_and_need_no_new_factors(kit, mound, monkeypatch):
    predictor = kit.prepare(mound.model())
    names = [name for name in mound.values if "." in name]
    predictor(mound.values)
    with monkeypatch.context() as patch:
        patch.delattr(type(mound.model().network.dissection), "factorise")
        slopes = predictor.jacobian(mound.values, names)
    for row, name in enumerate(names):
        step = 1e-4 * (mound.values[name][0] or 1e-9)
        start = mound.values[name][0] or step  # generation cannot go below zero
        moved = batch(mound.values, {name: np.ones(2)}) | {name: start + np.array([step, -step])}
        found = predictor(moved)
        for exact, pair in ((slopes.values, found.values), (slopes.linear, found.linear)):
            difference = (pair[0] - pair[1]) / (2 * step)
            np.testing.assert_allclose(
                exact[row], difference, atol=1e-4 * np.abs(difference).max() + 1e-9 / step
            )


def near(values, rng, spread, count):
    factors = np.exp(rng.normal(0, spread, (len(values), count)))
    factors[:, 0] = 1
    return batch(values, dict(zip(values, factors, strict=True)))


def test_the_reduced_model_matches_the_full_one_on_new_draws(kit, mound):
    full, rng = kit.prepare(mound.model()), np.random.default_rng(3)
    reduced, new = full.reduce(near(mound.values, rng, 0.1, 7)), near(mound.values, rng, 0.1, 6)
    cheap, exact = reduced(new), full(new)
    assert reduced.size < len(mound.model().network.plan) / 3
    assert rms(exact.values - exact.values[0]) > 20
    assert rms(cheap.values - exact.values) < 0.03
    np.testing.assert_allclose(cheap.values[0], exact.values[0], rtol=1e-12)
    # The last row is the clock's error, a rate of change, which the full model truncates too.
    assert rms(cheap.linear[:, -1] - exact.linear[:, -1]) < 0.03
    # The others may be mixed, and those with no effect dropped.
    starts = [found.linear[:, :-1].mT @ found.linear[:, :-1] for found in (cheap, exact)]
    assert rms(starts[0] - starts[1]) < 1e-3 * rms(starts[1])


def test_adding_a_draw_where_the_reduced_model_is_off_mends_it(kit, mound):
    full, rng = kit.prepare(mound.model()), np.random.default_rng(4)
    training = near(mound.values, rng, 0.01, 3)
    far = batch(
        mound.values,
        {
            "soil.horizontal_permeability": np.array([0.02]),
            "refuse.vertical_permeability": np.array([0.05]),
        },
    )
    exact = full(far).values
    assert rms(full.reduce(training)(far).values - exact) > 0.5
    more = {name: np.append(training[name], far[name]) for name in training}
    assert rms(full.reduce(more)(far).values - exact) < 0.02


def test_a_set_that_cannot_be_solved_is_reported_and_spares_the_others(kit, mound):
    factors = {
        f"refuse.{way}_permeability": np.array([1e-5, 1]) for way in ("horizontal", "vertical")
    }
    values = batch(mound.values, factors | {"refuse.lfg_generation": np.array([0, 1])})
    probe = site.Probe("at the well", 110, 80, 8)
    model = site.SiteModel(mound.site, [probe], kit.barometer, kit.fluid)
    found = kit.prepare(model)(values)
    assert list(found.failures) == [0] and "wells draw more" in found.failures[0]
    assert np.isfinite(found.values[1]).all()
    assert np.isnan(model.derive(values)["share_wells"]).tolist() == [True, False]
