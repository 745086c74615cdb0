"""bngsim's exact method, with the arguments and the output of the C++ baselines.

Usage: with_bngsim.py UNTIL RUNS SEED NETWORK.net GROUP
"""

import json
import statistics
import sys
import time

import bngsim


def main(until: float, runs: int, seed: int, path: str, group: str) -> None:
    model = bngsim.Model.from_net(path)
    # It would spend minutes compiling the propensities of a large network, and then interpret them.
    simulator = bngsim.Simulator(model, method="ssa", codegen=None if model.n_reactions < 500 else False)
    # The first run builds the dependency graph.
    simulator.run_replicates(1, (0, 1e-9), 2, seed=seed)
    began = time.process_time()
    results = simulator.run_replicates(runs, (0, until), 2, seed=seed)
    cpu = time.process_time() - began
    ends = [float(result.observables[group][-1]) for result in results]
    sd = statistics.stdev(ends) if runs > 1 else 0
    print(json.dumps({"cpu": cpu, "runs": runs, "mean": statistics.fmean(ends), "sd": sd}))


if __name__ == "__main__":
    main(float(sys.argv[1]), int(sys.argv[2]), int(sys.argv[3]), sys.argv[4], sys.argv[5])
