import os
import re
import shutil
import socket
import subprocess
import time
from concurrent.futures import ThreadPoolExecutor
from contextlib import ExitStack

import pytest

import macrosweep
from macrosweep import InputError, MacrosweepError
from macrosweep.flows.cluster.batch_queue import job_script
from macrosweep.sweeps.spec.tables import ClusterSettings
from tests.pipeline_tools import background, free_port, wait_for

SLURM_CONF = """
ClusterName=test
SlurmctldHost={host}(127.0.0.1)
SlurmctldPort={ports[0]}
SlurmdPort={ports[1]}
CommunicationParameters=NoCtldInAddrAny,NoInAddrAny
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={home}/munge.socket
StateSaveLocation={home}
SlurmdSpoolDir={home}/spool
SlurmctldPidFile={home}/slurmctld.pid
SlurmdPidFile={home}/slurmd.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
NodeName={host} NodeAddr=127.0.0.1 CPUs=2 RealMemory=8000
PartitionName=short Nodes=ALL Default=YES State=UP
"""


@pytest.mark.parametrize(
    ("kind", "directives"),
    [
        ("slurm", ["#SBATCH -p long", "#SBATCH -A econ", "#SBATCH --cpus-per-task=8", "#SBATCH -t 26:00:00"]),
        ("pbs", ["#PBS -q long", "#PBS -A econ", "ncpus=8", "#PBS -l walltime=26:00:00"]),
    ],
)
def test_the_job_script_asks_for_the_resources_and_retires_before_the_wall_time(kind, directives):
    options = {"job_script_prologue": ["module load python"]}
    script = job_script(
        ClusterSettings(
            kind=kind, cores=8, walltime="1-02:00:00", queue="long", account="econ", options=options
        )
    )
    for text in (*directives, "module load python", "--nthreads 8"):
        assert text in script
    lifetime, stagger = map(int, re.search(r"--lifetime (\d+)s --lifetime-stagger (\d+)s", script).groups())
    assert 25 * 3600 < lifetime + stagger < 26 * 3600


def test_a_cluster_that_cannot_be_had_is_refused_with_nothing_written(probe, monkeypatch):
    with pytest.raises(InputError, match="colour"):
        macrosweep.run(probe.spec(cluster={"kind": "slurm", "options": {"colour": "red"}}), probe.out)
    monkeypatch.setenv("PATH", "")
    with pytest.raises(InputError, match="has no `qsub`"):
        macrosweep.run(probe.spec(cluster={"kind": "pbs"}), probe.out)
    assert not probe.out.exists()


@pytest.fixture
def slurm(tmp_path, monkeypatch):
    """A private one-node SLURM on loopback, from Debian's slurmctld, slurmd, slurm-client and munge."""
    if os.geteuid() or not all(map(shutil.which, ("slurmctld", "slurmd", "sbatch", "munged"))):
        pytest.skip("needs root, and SLURM and munge installed")
    home = tmp_path / "slurm"
    (home / "spool").mkdir(parents=True)
    host, ports = socket.gethostname().partition(".")[0], (free_port(), free_port())
    (home / "slurm.conf").write_text(SLURM_CONF.format(host=host, home=home, ports=ports))
    (home / "munge.key").write_bytes(os.urandom(128))
    (home / "munge.key").chmod(0o600)
    monkeypatch.setenv("SLURM_CONF", str(home / "slurm.conf"))
    files = [f"--{name}-file={home}/munge.{name}" for name in ("key", "pid", "seed")]
    with ExitStack() as stack:
        munged = ("munged", "--foreground", "--force", f"--socket={home}/munge.socket", *files)
        stack.enter_context(background(*munged, log=home / "munged.log"))
        wait_for((home / "munge.socket").exists)
        for daemon in ("slurmctld", "slurmd"):
            stack.enter_context(background(daemon, "-D", log=home / f"{daemon}.log"))
        wait_for(lambda: "idle" in subprocess.run(["sinfo"], capture_output=True, text=True).stdout, 60)
        yield home
        subprocess.run(["scancel", "--partition=short"])


def cluster_table(probe, **keys):
    options = {
        "log_directory": str(probe.home / "jobs"),
        "job_script_prologue": ["export API_TOKEN=not-for-the-store"],
        "worker_extra_args": ["--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    }
    return {"kind": "slurm", "memory": "2GB", "interface": "lo", "options": options} | keys


def jobs(states):
    listing = ["squeue", "--noheader", "--name=macrosweep", f"--states={states}", "--format=%i"]
    return set(subprocess.check_output(listing, text=True).split())


@pytest.mark.slow
def test_a_refused_job_stops_the_run_with_the_queues_message(probe, slurm):
    with pytest.raises(MacrosweepError, match=r"slurm refused the job: .*[Ii]nvalid partition"):
        macrosweep.run(
            probe.spec(cluster=cluster_table(probe, queue="absent")), probe.out, prefect=False, wait=30
        )


@pytest.mark.slow
@pytest.mark.parametrize("processes", [1, 2])
def test_a_sweep_on_slurm_outlives_its_workers(probe, slurm, processes):
    probe.order(pause=2)
    cluster = cluster_table(probe, walltime="00:00:50", cores=processes, processes=processes, max_workers=2)
    with ThreadPoolExecutor() as pool:
        spec = probe.spec(12, 8, cluster=cluster)
        running = pool.submit(macrosweep.run, spec, probe.out, prefect=False, block_size=1, wait=120)
        wait_for(lambda: time.sleep(1) or running.done() or len(jobs("all")) > 2 // processes, 300)
        probe.order()
        ds = running.result()
    assert (ds.status == 1).all()
    assert "not-for-the-store" not in str(ds.attrs)
    logs = [file.read_text() for file in (probe.home / "jobs").glob("*.err")]
    assert len(logs) > 2 // processes
    assert any("lifetime" in log and log.count("Registered to") == processes for log in logs)
    assert not any("TIME LIMIT" in log for log in logs)
    wait_for(lambda: not jobs("pending,running"), 60)


@pytest.mark.slow
def test_on_a_busy_queue_jobs_keep_their_places(probe, slurm):
    occupy = ["sbatch", "--parsable", "--cpus-per-task=2", "--output=/dev/null", "--wrap=sleep 600"]
    other = subprocess.check_output(occupy, text=True).strip()
    spec = probe.spec(8, 4, cluster=cluster_table(probe, cores=2, processes=2, max_workers=7))
    with ThreadPoolExecutor() as pool:
        running = pool.submit(macrosweep.run, spec, probe.out, prefect=False, block_size=1, wait=200)
        waiting = wait_for(lambda: time.sleep(0.5) or (len(found := jobs("pending")) == 3 and found))
        time.sleep(45)
        assert jobs("all") == jobs("pending") == waiting
        subprocess.run(["scancel", other], check=True)
        assert (running.result().status == 1).all()
    wait_for(lambda: not jobs("pending,running"), 60)
