import os
import signal
import socket
import threading
import time

import numpy as np
import pandas as pd
import psutil
import pytest

import ebusplan
from bilevel.evaluation.simulators import lower_level
from bilevel.evaluation.store import one_by_one
from bilevel.settings import Settings
from experiments.cluster import dask_pool
from experiments.cluster.pool import open_pool, simulator_pool

SPACE = {"planning.bus_cost": {"low": 40, "high": 120}, "planning.battery_kwh": [200, 324]}
LEARNING = {"sampler": "tpe", "startup_trials": 2, "parallel": 2, "trials": 4}


def services(city, count):
    return [
        ebusplan.Service(city.route_ids, city.today.frequency + k * city.today.running) for k in range(count)
    ]


def answers(runner, simulator, batch):
    return [answer.response for _, answer in sorted(runner(simulator, batch), key=lambda pair: pair[0])]


def noting_its_process(riders):
    def simulate(service):
        import time

        import threadpoolctl

        from ebusdata.threads import max_threads

        time.sleep(0.1)
        threads = [
            max_threads(),
            *(pool["num_threads"] for pool in threadpoolctl.threadpool_info()),
        ]
        response = riders(service)
        response.indicators.update(pid=os.getpid(), threads=max(threads))
        return response

    return simulate


@pytest.mark.parametrize(
    ("workers", "scheduler", "message"),
    [
        (0, None, "from 1 up"),
        (1.5, None, "whole number"),
        (2, "tcp://127.0.0.1:1", "only one"),
        (None, "", "empty"),
    ],
)
def test_a_cluster_that_makes_no_sense_is_refused(workers, scheduler, message):
    with pytest.raises(ebusplan.InputError, match=message), simulator_pool(workers, scheduler):
        pass


def test_a_scheduler_that_does_not_answer_is_bad_input(monkeypatch):
    monkeypatch.setattr(dask_pool, "CONNECT_SECONDS", 0.3)
    with socket.socket() as ours:
        ours.bind(("127.0.0.1", 0))
        address = f"tcp://127.0.0.1:{ours.getsockname()[1]}"
        with pytest.raises(ebusplan.InputError, match="No Dask scheduler"), simulator_pool(None, address):
            pass


def test_local_workers_have_one_thread_listen_on_loopback_and_leave_no_trace(city, riders, monkeypatch):
    monkeypatch.delenv("OMP_NUM_THREADS", raising=False)
    with simulator_pool(1, None) as runner:
        (response,) = answers(runner, noting_its_process(riders), services(city, 1))
        worker = psutil.Process(response.indicators["pid"])
        sockets = [*worker.net_connections(), *psutil.Process().net_connections()]
    assert worker.pid != os.getpid() and not worker.is_running()
    assert response.indicators["threads"] == 1
    assert {each.laddr.ip for each in sockets if each.status == "LISTEN"} == {"127.0.0.1"}
    assert "OMP_NUM_THREADS" not in os.environ


def test_a_local_cluster_left_with_no_worker_does_not_wait_for_ever():
    with open_pool(1, None) as pool, pytest.raises(ebusplan.SimulatorError, match="did not start again"):
        pool._local.scale(0)
        while pool._local.workers or pool._local.scheduler.workers:
            time.sleep(0.05)
        pool.submit(0, lambda *_: threading.Event().wait(), None, None)
        pool.next_done()


def test_the_built_in_simulator_answers_on_workers_as_it_does_here(city, cluster):
    simulator, batch = lower_level(city, Settings().changed(city.settings)).simulator, services(city, 4)
    here = answers(one_by_one, simulator, batch)
    with simulator_pool(None, cluster.address) as runner:
        there = answers(runner, simulator, batch)
    for ours, theirs in zip(here, there, strict=True):
        assert np.array_equal(ours.demand, theirs.demand) and ours.indicators == theirs.indicators


def test_each_worker_receives_the_simulator_once_and_keeps_to_its_threads(city, riders, cluster, tmp_path):
    log, inner = tmp_path / "arrivals", noting_its_process(riders)

    class Announced:
        def __init__(self):
            self.inner = inner

        def __setstate__(self, state):
            self.__dict__.update(state)
            with log.open("a") as file:
                file.write(f"{os.getpid()}\n")

        def __call__(self, service):
            return self.inner(service)

    simulator = Announced()
    with simulator_pool(None, cluster.address) as runner:
        responses = [each for _ in range(3) for each in answers(runner, simulator, services(city, 4))]
    pids = sorted({str(response.indicators["pid"]) for response in responses})
    assert len(pids) == 2 and sorted(log.read_text().split()) == pids
    assert {response.indicators["threads"] for response in responses} == {1}
    left = cluster.client.run(
        lambda dask_worker: [name for name in dask_worker.plugins if "ebusplan" in name]
    )
    assert not any(left.values())


def test_a_failure_in_a_batch_waits_for_the_other_answers(city, riders, cluster):
    batch = services(city, 3)

    def fussy(service):
        if (service.frequency == batch[0].frequency).all():
            raise ebusplan.SimulatorError("not this one")
        return riders(service)

    received = []
    with (
        simulator_pool(None, cluster.address) as runner,
        pytest.raises(ebusplan.SimulatorError, match="not this"),
    ):
        for position, _ in runner(fussy, batch):
            received.append(position)
    assert sorted(received) == [1, 2]


def test_a_simulator_that_cannot_travel_is_bad_input(city, cluster):
    lock = threading.Lock()
    with pytest.raises(ebusplan.InputError, match="cannot be sent"):
        ebusplan.solve(city, simulator=lambda service: lock, scheduler=cluster.address)


def test_a_comparison_on_workers_equals_the_serial_one(morning, riders, cluster, tmp_path, no_reports):
    arguments = {"simulator": riders, "seeds": 1, "methods": "iterative,black-box", "budget": 5}
    serial = ebusplan.compare(morning, out=tmp_path / "serial", **arguments)
    spread = ebusplan.compare(morning, out=tmp_path / "spread", scheduler=cluster.address, **arguments)
    pd.testing.assert_frame_equal(spread.runs.drop(columns="seconds"), serial.runs.drop(columns="seconds"))


def test_workers_write_nothing_on_the_clients_disk(city, cluster, tmp_path, no_reports):
    arguments = {"seeds": 1, "methods": "fixed", "store": tmp_path / "store", "scheduler": cluster.address}
    ebusplan.compare(city, out=tmp_path / "out", **arguments)
    assert not (tmp_path / "store").exists() and any(cluster.root.glob("*/store/*/*.npz"))
    assert ebusplan.verify(tmp_path / "out" / "runs" / "fixed-0").simulated


def test_a_study_that_loses_a_worker_equals_the_serial_one(run_study, riders, cluster, tmp_path):
    """Last in the module, since it leaves the cluster one worker short."""
    fuse = tmp_path / "fuse"

    def fatal_once(service):
        try:
            fuse.unlink()
        except FileNotFoundError:
            return riders(service)
        os.kill(os.getpid(), signal.SIGKILL)

    def arm(row):
        if row["number"] == 1:
            fuse.touch()

    serial = run_study(SPACE, "serial", design=LEARNING)
    spread = run_study(
        SPACE, "spread", design=LEARNING, simulator=fatal_once, scheduler=cluster.address, progress=arm
    )
    assert len(cluster.client.nthreads()) == 1
    assert list(spread.trials["state"]) == ["COMPLETE"] * 4
    pd.testing.assert_frame_equal(
        spread.trials.drop(columns="seconds"), serial.trials.drop(columns="seconds")
    )


def test_samples_made_on_workers_are_those_made_here(city, riders, cluster):
    there = ebusplan.sample(city, runs=6, simulator=noting_its_process(riders), scheduler=cluster.address)
    pd.testing.assert_frame_equal(there.service, ebusplan.sample(city, runs=6, simulator=riders).service)
    assert os.getpid() not in set(there.runs["pid"])


def test_a_simulator_on_a_worker_may_start_processes_of_its_own(tiny, elastic_city):
    riders = elastic_city()

    def simulate(service):
        from concurrent.futures import ProcessPoolExecutor

        with ProcessPoolExecutor(1) as pool:
            assert pool.submit(abs, -1).result() == 1
        return riders(service)

    with simulator_pool(1, None) as runner:
        assert answers(runner, simulate, [tiny.today])[0].boardings == riders(tiny.today).boardings


def test_a_cluster_whose_workers_have_all_paused_is_not_waited_for(tiny, elastic_city, monkeypatch):
    from distributed import LocalCluster, Status

    monkeypatch.setattr("experiments.cluster.dask_pool.STALLED_SECONDS", 1)
    terms = {"processes": False, "protocol": "tcp", "host": "127.0.0.1", "memory_limit": 0}
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    with LocalCluster(n_workers=1, dashboard_address=None, scheduler_kwargs=scheduler, **terms) as cluster:

        async def pause():
            cluster.workers[0].status = Status.paused

        cluster.sync(pause)
        with (
            simulator_pool(None, cluster.scheduler_address) as runner,
            pytest.raises(ebusplan.SimulatorError, match=r"paused .*127\.0\.0\.1.* --memory-limit 0"),
        ):
            answers(runner, elastic_city(), [tiny.today])
