"""Real Dask schedulers and workers, all started here on loopback."""

import socket
import threading

import numpy as np
import psutil
import pytest

from cohort import studies
from cohort.studies import QUICK
from gpureg import GpuregError, InputError, cohort
from gpureg.execute import cluster as cluster_module

distributed = pytest.importorskip("distributed")

LOOPBACK = {"host": "127.0.0.1", "dashboard_address": None, "silence_logs": 50}


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    folder = tmp_path_factory.mktemp("atlases")
    rows = studies.subjects(folder, 5)
    (folder / "s4.nii.gz").write_text("damaged")
    studies.table(folder / "atlases.csv", rows)
    studies.subject(folder, "target", studies.bend(9))
    return folder


def segment(folder, output, **options):
    return cohort.segment(
        folder / "target.nii.gz", folder / "atlases.csv", output, **QUICK, **options
    )


@pytest.fixture(scope="module")
def in_process(folder):
    return segment(folder, folder / "in process")


def local_cluster(**options):
    scheduler = {"dashboard": False, "dashboard_address": "127.0.0.1:0"}
    return distributed.LocalCluster(**LOOPBACK, scheduler_kwargs=scheduler, **options)


def assert_same(done, expected):
    assert done.failures == expected.failures != {}
    assert np.array_equal(done.labels.data, expected.labels.data)
    assert np.array_equal(done.confidence.data, expected.confidence.data)


def test_a_worker_killed_in_mid_job_changes_nothing(folder, in_process, tmp_path):
    with (
        local_cluster(n_workers=2, threads_per_worker=1) as cluster,
        cluster.get_client() as client,
    ):
        pids, killed = {n.worker_address: n.pid for n in cluster.workers.values()}, []

        def kill_a_busy_worker(fraction, text):
            if text.startswith("Registering") and not killed:
                for address, stacks in client.call_stack().items():
                    if "registration.py" in str(stacks) and not killed:
                        psutil.Process(pids[address]).kill()
                        killed.append(address)

        address = cluster.scheduler_address
        done = segment(folder, tmp_path, scheduler=address, on_progress=kill_a_busy_worker)
    assert killed
    assert_same(done, in_process)


def test_local_workers_listen_on_loopback_alone_and_end(folder, in_process, tmp_path):
    me, listening, workers = psutil.Process(), set(), set()
    others = set(me.children(recursive=True))

    def look(fraction, text):
        if text.startswith("Fusing") and not listening:
            ours = set(me.children(recursive=True)) - others
            for process in me, *ours:
                ports = [c.laddr for c in process.net_connections() if c.status == "LISTEN"]
                listening.update(ports)
                workers.update([process] if ports and process != me else [])

    assert_same(segment(folder, tmp_path, workers=1, on_progress=look), in_process)
    assert {address.ip for address in listening} == {"127.0.0.1"}
    assert len(workers) == 1
    assert not psutil.wait_procs(workers, timeout=10)[1]


def test_a_cancel_reaches_a_scheduler_that_has_no_workers_yet(folder, tmp_path):
    cancel = threading.Event()

    def on_progress(fraction, text):
        if text.startswith("Reading"):
            cancel.set()

    with local_cluster(n_workers=0) as cluster, pytest.raises(cohort.Cancelled):
        address = cluster.scheduler_address
        segment(folder, tmp_path, scheduler=address, on_progress=on_progress, cancel=cancel)


def test_a_scheduler_that_goes_away_ends_the_study(folder, tmp_path):
    with local_cluster(n_workers=0) as cluster:

        def on_progress(fraction, text):
            if text.startswith("Reading"):
                cluster.close()

        with pytest.raises(GpuregError, match="scheduler has gone"):
            segment(folder, tmp_path, scheduler=cluster.scheduler_address, on_progress=on_progress)


def test_an_address_where_nothing_answers_is_refused(folder, tmp_path, monkeypatch):
    monkeypatch.setattr(cluster_module, "_CONNECT_SECONDS", 0.3)
    with socket.socket() as held:
        held.bind(("127.0.0.1", 0))
        with pytest.raises(InputError, match="no Dask scheduler answers"):
            segment(folder, tmp_path, scheduler=f"tcp://127.0.0.1:{held.getsockname()[1]}")
