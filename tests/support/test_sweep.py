import os
import signal
import threading
import time
from functools import partial

import pandas as pd
import pytest
from distributed import LocalCluster

import cirq_adcodes as ad
from cirq_adcodes.support.sweep import map_in_order


def test_results_do_not_depend_on_the_workers():
    work = [
        partial(ad.fidelity_table, ["leung-4-1", "steane-7-1"], ["petz", "optimal"], [0.05, 0.2]),
        partial(ad.predict, ["leung-4-1", "five-5-1"], "square_grid", ["1us", "9us"], [0, 1]),
    ]
    with ad.open_executor(workers=2) as pool:
        for table in work:
            pd.testing.assert_frame_equal(table(executor=pool), table(), check_exact=True)


@pytest.fixture
def cluster():
    with LocalCluster(
        n_workers=2,
        threads_per_worker=1,
        host="127.0.0.1",
        dashboard_address=None,
        scheduler_kwargs={"dashboard": False},
    ) as running:
        yield running


def test_a_dask_worker_killed_mid_sweep_loses_and_repeats_nothing(cluster, tmp_path):
    def slow_fidelity(gamma):
        (tmp_path / f"{os.getpid()}-{gamma}").touch()
        time.sleep(0.15)
        return ad.entanglement_fidelity("pair-6-2", "optimal", gamma)

    victim = cluster.workers[0].pid

    def kill_once_it_is_working():
        deadline = time.monotonic() + 60
        while len(list(tmp_path.glob(f"{victim}-*"))) < 3 and time.monotonic() < deadline:
            time.sleep(0.01)
        os.kill(victim, signal.SIGKILL)

    gammas = [i / 100 for i in range(30)]
    (killer := threading.Thread(target=kill_once_it_is_working)).start()
    with ad.open_executor(scheduler=cluster.scheduler_address) as executor:
        found = map_in_order(slow_fidelity, gammas, executor=executor)
    killer.join()
    assert len(list(tmp_path.iterdir())) > len(gammas)
    assert found == [ad.entanglement_fidelity("pair-6-2", "optimal", gamma) for gamma in gammas]


def test_the_command_uses_a_cluster(cluster, adcodes):
    line = "predict leung-4-1 --device line --wait 1us 5us --format json"
    assert adcodes(line, "--scheduler", cluster.scheduler_address).rows == adcodes(line).rows


def test_a_single_long_item_shows_that_time_passes(capsys, monkeypatch):
    monkeypatch.setattr("sys.stderr.isatty", lambda: True)

    def waits_to_be_shown(item):
        for _ in range(600):
            if "slow work" in capsys.readouterr().err:
                return item
            time.sleep(0.05)

    assert map_in_order(waits_to_be_shown, [7], progress="slow work") == [7]
