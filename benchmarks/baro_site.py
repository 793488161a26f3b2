"""Speed of `baro-site`: one evaluation, `fit` and `run`, beside other ways of doing the same.

    python benchmarks/baro_site.py [evaluation] [inversion] [large]

With no argument it does all three. It always compares with implicit steps on one sparse
factorisation. With `mf6` on PATH it compares with MODFLOW 6, and with `pestpp-glm` there too, with
PEST++, which takes about ten minutes. Times are CPU seconds on one thread. Commands are timed as
whole processes, with their start-up and their report.
"""

import os

os.environ["OPENBLAS_NUM_THREADS"] = "1"

import json
import shutil
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import baro_site_case as case
import baro_site_peers as peers
import numpy as np
from scipy import sparse
from scipy.sparse.linalg import splu

import lfginverse
from lfginverse.forward import site

LARGE = 137, 145  # ten times the columns


def least_time(work, repeats):
    times = []
    for _ in range(repeats):
        start = time.process_time()
        found = work()
        times.append(time.process_time() - start)
    return found, min(times)


def command(folder, *words):
    """The CPU seconds and the peak memory (MB) of a process, with those that it waits for."""
    with (folder / "output.txt").open("w") as output:
        process = subprocess.Popen(words, cwd=folder, stdout=output, stderr=output)
    _, status, usage = os.wait4(process.pid, 0)
    process.returncode = os.waitstatus_to_exitcode(status)
    if process.returncode:
        sys.exit(f"{words} failed:\n{(folder / 'output.txt').read_text()[-2000:]}")
    return usage.ru_utime + usage.ru_stime, usage.ru_maxrss / (
        1e6 if sys.platform == "darwin" else 1e3
    )


def ours(folder, verb):
    seconds, memory = command(
        folder, sys.executable, "-m", "lfginverse", verb, "case.toml", "--out", verb
    )
    found = json.loads((folder / verb / "summary.json").read_text())["parameters"]
    error = worst_error({name: found[name]["fit"] for name in case.UNKNOWN})
    print(f"  lfginverse {verb}: {seconds:.1f} s, {memory:.0f} MB; {error}", flush=True)
    return seconds


def worst_error(estimates):
    worst = max(abs(estimate / case.TRUTH[name] - 1) for name, estimate in estimates.items())
    return f"every estimate within {worst:.1%} of the truth"


def implicit_steps(model, values, step):
    """Backward Euler on one SuperLU factorisation. Its steady state is given to it for nothing."""
    network, air = model.network, model.barometer
    ground = site.Ground.split(model.stack(values)[0])
    drops = network.drops
    stiffness = drops.T @ sparse.diags_array(network.conductances(ground.permeability)) @ drops
    options = {
        "permc_spec": "MMD_AT_PLUS_A",
        "diag_pivot_thresh": 0,
        "options": {"SymmetricMode": True},
    }
    steady = splu(stiffness.tocsc(), **options).solve(network.volumes @ ground.generation)
    storage = network.storage(ground.porosity, air.mean**2 + steady) / step
    nodes = [network.nodes[model.site.cell_of(probe)] for probe in model.probes.values()]
    squares = air.at(np.arange(0, 3600 * case.HOURS + 1, step)) ** 2

    def work():
        factors = splu((stiffness + sparse.diags_array(storage)).tocsc(), **options)
        lag, readings = np.zeros(len(steady)), [np.zeros(len(nodes))]
        for change in np.diff(squares):
            lag = factors.solve(storage * (lag - change))
            readings.append(lag[nodes])
        return np.sqrt(squares[:, None] + steady[nodes] + readings)[:: 3600 // step][case.LEAD :]

    return least_time(work, 3 if step == 3600 else 1)


def one_evaluation(folder, repeats):
    """Each time at new parameters, so that nothing is kept from the last."""
    problem = lfginverse.load(folder / "truth.toml")
    values, predictor = case.true_values(problem), problem.parts[0].predictor
    predictor({name: 1.01 * x for name, x in values.items()})
    nudged = ({name: x * (1 + 1e-9 * n) for name, x in values.items()} for n in range(repeats))
    found, seconds = least_time(lambda: predictor(next(nudged)), repeats)
    print(f"  lfginverse, one evaluation: {seconds:.3f} s", flush=True)
    return problem.parts[0], values, found.values.reshape(len(case.PROBES), -1).T, seconds


def evaluation(scratch):
    part, values, exact, seconds = one_evaluation(scratch / "site", 7)

    def compare(title, readings, theirs):
        apart = np.sqrt(np.mean((readings - exact) ** 2))
        print(
            f"  {title}: {theirs:.2f} s, {theirs / seconds:.1f} times ours; {apart:.2f} Pa from ours"
        )

    for step in (3600, 300):
        compare(f"implicit steps of {step // 60} min", *implicit_steps(part.model, values, step))
    if shutil.which("mf6"):
        theirs = min(command(scratch / "mf6", "mf6", "--silent")[0] for _ in range(3))
        compare("MODFLOW 6, hourly steps", peers.read_modflow(scratch / "mf6"), theirs)
    else:
        print("  mf6 is not on PATH")
    part.predictor(values)
    slopes = least_time(lambda: part.predictor.jacobian(values, list(case.UNKNOWN)), 3)[1]
    print(f"  lfginverse, seven derivatives: {slopes:.3f} s, {slopes / seconds:.1f} evaluations")


def inversion(scratch, readings):
    fit, run = (ours(scratch / "site", verb) for verb in ("fit", "run"))
    if not (shutil.which("mf6") and shutil.which("pestpp-glm")):
        print("  mf6 and pestpp-glm are not both on PATH")
        return
    one_run = min(command(scratch / "mf6", "mf6", "--silent")[0] for _ in range(3))
    peers.write_pest(scratch / "mf6", readings)
    start = time.perf_counter()
    command(scratch / "mf6", "pestpp-glm", "site.pst")
    seconds = time.perf_counter() - start
    runs, needed, estimates = peers.read_pest(scratch / "mf6")
    print(f"  one MODFLOW run: {one_run:.2f} s")
    print(
        f"  PEST++ with MODFLOW 6: {seconds:.0f} s wall for {runs} runs; {worst_error(estimates)}"
    )
    # PEST++ keeps a core busy while it waits for the model, so its own CPU time would flatter us.
    for title, theirs in (
        ("its wall time", seconds),
        ("MODFLOW's runs alone", one_run * runs),
        (f"the first {needed} of them, to its best fit", one_run * needed),
    ):
        print(f"    {title}: {theirs / fit:.1f} times our fit, {theirs / run:.1f} times our run")


def large(scratch):
    case.write(scratch / "large", LARGE)
    one_evaluation(scratch / "large", 2)
    for verb in ("fit", "run"):
        ours(scratch / "large", verb)


def main(parts):
    if not set(parts) <= {"evaluation", "inversion", "large"}:
        sys.exit(__doc__)
    with tempfile.TemporaryDirectory() as name:
        scratch = Path(name)
        readings = case.write(scratch / "site")
        peers.write_modflow(scratch / "mf6")
        print("{} x {} x 9 cells".format(*case.CELLS))
        if "evaluation" in parts:
            evaluation(scratch)
        if "inversion" in parts:
            inversion(scratch, readings)
        if "large" in parts:
            print("{} x {} x 9 cells".format(*LARGE))
            large(scratch)


if __name__ == "__main__":
    main(sys.argv[1:] or ["evaluation", "inversion", "large"])
