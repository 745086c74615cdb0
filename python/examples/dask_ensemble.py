"""Spreads an ensemble over Dask. For a real cluster, give `Client` its scheduler's address."""

from distributed import Client, LocalCluster

from paloma_gpu import Model, Result, merge

SIR = """
species S = 999, I = 1, R = 0;
rule infect:  S + I -> 2 I @ 1e-4 * #S * #I;
rule recover: I -> R @ 0.01 * #I;
until 250;
"""
SHARDS = 4


def spread(client: Client, model: Model, runs: int) -> Result:
    tasks = [client.submit(model.ensemble_shard, index, SHARDS, runs=runs, seed=1) for index in range(SHARDS)]
    return merge(client.gather(tasks))


if __name__ == "__main__":
    with (
        LocalCluster(
            n_workers=2,
            threads_per_worker=1,
            host="127.0.0.1",
            dashboard_address="127.0.0.1:0",
            worker_dashboard_address="127.0.0.1:0",
        ) as cluster,
        Client(cluster) as client,
    ):
        print(spread(client, Model.parse(SIR), 400).series("R")[-1])
