"""Time the best tax on PyPSA's example SciGrid-DE against a sweep of ten taxes in PyPSA.

    python tests/scigrid.py PATH

PATH is your copy of the network, as netCDF or as a CSV folder. This needs pypsa and psutil.

Both sides go without the pumped storage. PyPSA gets the easier problem: its usual linear
programme, with fixed loads and no market power, on HiGHS. Reading the network is not timed.
"""

import argparse
import logging
import os
import platform
import threading
import time
import warnings
from contextlib import contextmanager, suppress

import numpy as np
import pandas as pd

import trilevel
from trilevel import from_pypsa

RENEWABLE = [
    "Geothermal",
    "Run of River",
    "Solar",
    "Storage Hydro",
    "Wind Offshore",
    "Wind Onshore",
]
# The network has no emission factors. These are round, assumed figures in t/MWh of electricity.
EMISSIONS = {
    "Brown Coal": 1.1,
    "Hard Coal": 0.85,
    "Oil": 0.75,
    "Multiple": 0.6,
    "Other": 0.6,
    "Gas": 0.4,
    "Waste": 0.4,
    "Nuclear": 0,
}
TAXES = range(0, 100, 10)


def assumptions(network):
    """The arguments of `from_pypsa`: six invented firms, each with all the plants of one region."""
    buses = network.buses
    band = pd.cut(buses["y"], [0, 50, 52, 90], labels=["south", "centre", "north"]).astype(str)
    region = band + np.where(buses["x"] < 10, "-west", "-east")
    return {
        "owner": pd.concat([network.generators["bus"], network.storage_units["bus"]]).map(region),
        "price": 50,
        "elasticity": -0.3,
        "renewable": RENEWABLE,
        "emissions": EMISSIONS,
        "leave_out": "storage",
    }


def sweep(network):
    """PyPSA's least-cost dispatch at each tax."""
    network.remove("StorageUnit", network.storage_units.index)
    cost = network.generators["marginal_cost"].copy()
    rate = network.generators["carrier"].map(EMISSIONS).fillna(0)
    for tax in TAXES:
        network.generators["marginal_cost"] = cost + tax * rate
        status = network.optimize(solver_name="highs", log_to_console=False, progress=False)
        if status != ("ok", "optimal"):
            raise RuntimeError(f"PyPSA ended with {status} at a tax of {tax}.")


@contextmanager
def measured(title):
    """Print the wall time, CPU time and peak resident memory of this process and its workers."""
    import psutil

    main, done = psutil.Process(), threading.Event()
    first, last, peak = {}, {}, 0

    def sample():
        nonlocal peak
        memory = 0
        for process in (main, *main.children(recursive=True)):
            with suppress(psutil.NoSuchProcess):
                last[process.pid] = sum(process.cpu_times()[:2])
                memory += process.memory_info().rss
        peak = max(peak, memory)

    def watch():
        while not done.wait(0.1):
            sample()

    sample()
    first.update(last)
    watcher, started = threading.Thread(target=watch, daemon=True), time.perf_counter()
    watcher.start()
    yield
    wall = time.perf_counter() - started
    done.set()
    watcher.join()
    sample()
    cpu = sum(last.values()) - sum(first.values())
    print(f"{title}: {wall:.1f} s wall, {cpu:.1f} s CPU, {peak / 1e9:.2f} GB", flush=True)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("path", metavar="PATH", help="scigrid-de.nc, or its CSV folder")
    path = parser.parse_args().path

    import pypsa

    pypsa.options.general.allow_network_requests = False
    logging.disable(logging.WARNING)
    warnings.simplefilter("ignore", FutureWarning)
    network = pypsa.Network(path)
    case = from_pypsa(network, **assumptions(network))
    print(f"{os.cpu_count()} cores, {platform.platform()}, PyPSA {pypsa.__version__}")
    with measured("trilevel.solve, weight 0.4"):
        result = trilevel.solve(case, weight=0.4)
    print(f"  {result.attrs['status']}, tax {result['tax'].item():.4f} EUR/t", end=", ")
    print(f"residual {result.attrs['residual']:.1e}")
    with measured(f"PyPSA, {len(TAXES)} taxes"):
        sweep(network)


if __name__ == "__main__":
    main()
