import _thread
import math
import pickle
import runpy
import signal
import subprocess
import sys
import threading
import time
from pathlib import Path

import numpy as np
import pytest

import paloma_gpu
from paloma_gpu import Error, Model, ModelWarning, merge

QUEUE = "param k = 3; species X max 40; rule come: 0 -> X @ k; rule go: X -> 0 @ #X; until 2;"
MEAN = 3 * (1 - math.exp(-2))
DEVICES = ["cpu", "gpu"]


@pytest.mark.parametrize("device", DEVICES)
def test_an_ensemble_has_the_poisson_law(device):
    runs = 20_000
    found = Model.parse(QUEUE).ensemble(runs=2e4, seed=1, points=3, device=device, quantiles=np.array([0.5]))
    assert found.report["device"] == device and list(found.times) == [0, 1, 2]
    assert abs(found.series("X")[-1] - MEAN) < 5 * math.sqrt(MEAN / runs)
    assert abs(found.series("X", "sd")[-1] ** 2 - MEAN) < 5 * math.sqrt((MEAN + 2 * MEAN**2) / runs)
    frame = found.to_pandas()
    assert list(frame.columns) == ["time", "observable", "mean", "sd", "stderr", "runs", "q0.5"]
    assert frame["q0.5"].iloc[-1] == 2


@pytest.mark.parametrize("device", DEVICES)
def test_trajectories_are_the_runs_of_the_ensemble(device):
    options = {"runs": 300, "seed": 2, "points": 5, "device": device, "observe": ["X", "twice=2*#X"]}
    runs, found = Model.parse(QUEUE).trajectories(**options), Model.parse(QUEUE).ensemble(**options)
    assert runs.values.shape == (300, 5, 2) and (runs["twice"] == 2 * runs["X"]).all()
    np.testing.assert_allclose(runs["X"].mean(axis=0), found.series("X"))
    np.testing.assert_allclose(runs["X"].std(axis=0, ddof=1), found.series("X", "sd"))
    assert runs.to_pandas().loc[(7, 2.0), "X"] == runs["X"][7, -1]


def test_the_analyses_have_their_closed_forms():
    model = Model.parse(QUEUE)
    assert model.solve().series("X")[-1] == pytest.approx(MEAN)
    assert model.set(k=6).solve().series("X", "sd")[-1] ** 2 == pytest.approx(2 * MEAN)
    assert list(model.solve(steady=True)["time"]) == [math.inf]
    assert model.solve(steady=True, response="X").report["response_time"]["X"] == pytest.approx(1)
    both = model.solve(steady=True, response="X", distribution=True)
    assert both.report["response_time"]["X"] == pytest.approx(1)
    free = Model.parse(QUEUE.replace(" max 40", ""))
    swept = free.moments(order=1, points=2, sweep={"k": np.array([3, 6])})
    np.testing.assert_allclose(swept.series("X"), [[0, MEAN], [0, 2 * MEAN]], rtol=1e-6)
    assert np.isnan(swept["sd"]).all()
    found = model.query("P=? [ F<=1 #X > 0 ]", "P>0.99 [ F<=1 #X > 0 ]", engine="exact")
    assert found["value"][0] == pytest.approx(1 - math.exp(-3)) and found["holds"][1] is False
    assert Model.parse("P = (a, 1).Q; Q = (b, 2).P; P[5]", "pepa").structure().report["invariants"][0]["value"] == 5


def test_errors_and_warnings_have_the_diagnostics():
    with pytest.raises(Error, match="did you mean `X`") as caught:
        Model.parse("species X;\nrule a: 0 -> XX @ 1;")
    error = pickle.loads(pickle.dumps(caught.value))
    assert (error.code, error.diagnostics[0].line, error.diagnostics[0].column) == ("E201", 2, 14)
    with pytest.warns(ModelWarning, match="W103") as warned:
        model = Model.parse(f"param idle = 1; {QUEUE}")
    assert warned[0].filename == __file__
    with pytest.raises(TypeError, match="runs"):
        model.moments(runs=5)
    with pytest.raises(ValueError, match="`gpu`"):
        model.ensemble(device="tpu")
    with pytest.raises(Error, match="E402"):
        model.ensemble(runs=0)


@pytest.mark.parametrize("device", DEVICES)
def test_models_and_shards_pickle_and_merge_without_their_files(tmp_path, device):
    (tmp_path / "m.plm").write_text('data d = csv("d.csv");' + QUEUE.replace("@ k", "@ k * d(1)"))
    (tmp_path / "d.csv").write_text("1,2")
    stored = pickle.dumps(Model.load(tmp_path / "m.plm", set={"k": 1}))
    for path in tmp_path.iterdir():
        path.unlink()
    model = pickle.loads(stored)
    assert model.parameters == {"k": 1}

    options = {"runs": 500, "seed": 3, "device": device, "sweep": {"k": [1, 2]}}
    shards = pickle.loads(pickle.dumps([model.ensemble_shard(at, 3, quantiles=[0.9], **options) for at in (2, 0, 1)]))
    assert merge(shards) == model.ensemble(quantiles=[0.9], **options)
    question = "P=? [ F<=1 #X > 2 ]"
    assert merge(model.query_shard(at, 2, question, **options) for at in (1, 0)) == model.query(question, **options)
    with pytest.raises(Error, match="shard 1/3 is missing"):
        merge(shards[:2])
    with pytest.raises(Error, match="`quantiles`"):
        merge([*shards[:2], model.ensemble_shard(1, 3, **options)])


def test_saved_shards_merge_from_their_files(tmp_path):
    model, options = Model.parse(QUEUE, set={"k": 2}), {"runs": 99, "seed": 3, "device": "cpu"}
    paths = [tmp_path / f"{index}.shard" for index in range(2)]
    for index, path in enumerate(paths):
        model.ensemble_shard(index, 2, **options).save(path)
    assert merge(paths) == model.ensemble(**options)
    paths[1].write_text(QUEUE)
    with pytest.raises(Error, match="1.shard` is no shard"):
        merge(paths)


def test_other_threads_run_and_ctrl_c_stops_the_work():
    # A shell's background job starts with Ctrl-C ignored, and Python then sets no handler.
    signal.signal(signal.SIGINT, signal.default_int_handler)
    # The timer needs the GIL, and these runs would take days.
    threading.Timer(0.5, _thread.interrupt_main).start()
    with pytest.raises(KeyboardInterrupt):
        Model.parse(QUEUE).ensemble(runs=1e12, device="cpu")

    def is_idle():
        before = time.process_time()
        time.sleep(0.3)
        return time.process_time() - before < 0.03

    assert any(is_idle() for _ in range(100))


def test_the_dask_example_gives_the_unsharded_result():
    path = Path(__file__).parents[1] / "examples" / "dask_ensemble.py"
    printed = subprocess.run([sys.executable, path], capture_output=True, text=True, check=True).stdout
    whole = Model.parse(runpy.run_path(str(path))["SIR"]).ensemble(runs=400, seed=1)
    assert float(printed) == whole.series("R")[-1]


def test_the_devices_are_checked_and_timed():
    checks = paloma_gpu.check_devices(adapter="0", quick=True)
    assert checks.report["passed"] and set(checks["kernel"]) == {"operators"}
    timings = paloma_gpu.bench(device="cpu", seconds=0.01)
    assert set(timings["device"]) == {"cpu"} and (timings["runs_per_s"] > 0).all()
    with pytest.raises(Error, match="no adapter matches"):
        paloma_gpu.check_devices(adapter="absent")


def test_the_wheel_is_installed_with_its_types():
    folder = Path(paloma_gpu.__file__).parent
    assert "site-packages" in folder.parts and (folder / "py.typed").exists() and (folder / "_native.pyi").exists()


def test_a_bionetgen_network_and_warnings_of_the_settings():
    text = "begin parameters\n1 k 1\nend parameters\nbegin species\n1 A() 5\nend species\n"
    network = Model.parse(text + "begin reactions\n1 1 0 k\nend reactions\n", language="net")
    assert network.parameters == {"k": 1.0}
    with pytest.warns(ModelWarning, match="W132"):
        network.solve(until=1, sweep={"k": [1, 1]})
    with pytest.warns(ModelWarning, match="W130"):
        Model.parse("species C; rule a: 0 -> C @ 1; at 1: C = 0;").ensemble(until=1, runs=9, device="cpu")


@pytest.mark.parametrize("device", DEVICES)
def test_paths_distributions_and_covariances_agree_with_numpy(device, tmp_path):
    model = Model.parse(QUEUE)
    options = {"runs": 300, "seed": 2, "times": np.array([0.5, 3]), "device": device, "observe": ["X", "r=sqrt(#X)"]}
    found = model.write_paths(tmp_path / "runs.npy", covariance=True, **options)
    paths = np.load(tmp_path / "runs.npy")
    assert list(found.times) == [0.5, 3] and (paths == model.trajectories(**options).values).all()
    np.testing.assert_allclose(found["covariance"][4:], np.cov(paths[:, 1].T).ravel())
    np.testing.assert_allclose(found["correlation"][4:], np.corrcoef(paths[:, 1].T).ravel())
    law = model.ensemble(distribution=True, **options).to_pandas().query("time == 3 and observable == 'X'")
    values, counts = np.unique(paths[:, 1, 0], return_counts=True)
    assert list(law["value"]) == list(values) and list(law["probability"]) == list(counts / 300)


def test_paths_that_fail_leave_no_file(tmp_path):
    with pytest.raises(Error, match="sweep"):
        Model.parse(QUEUE).write_paths(tmp_path / "runs.csv", sweep={"k": [1, 2]})
    assert not list(tmp_path.iterdir())


def test_the_analyses_take_times():
    assert Model.parse(QUEUE).solve(times=range(2, 4)).series("X")[0] == pytest.approx(MEAN)
    with pytest.raises(TypeError, match="numbers"):
        Model.parse(QUEUE).moments(times="12")
