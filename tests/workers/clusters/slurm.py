"""A SLURM cluster on `Hosts`: a head with the controller, and nodes with a slurmd each."""

import os
import subprocess

from tests.helpers import need
from tests.processes import wait_until

NODES = ("one", "two")
SLURM_CONF = """
ClusterName=test
SlurmctldHost=head({head})
SlurmUser=root
AuthType=auth/munge
AuthInfo=socket={folder}/munge.socket
StateSaveLocation={folder}
SlurmdSpoolDir={folder}/spool-%n
SlurmctldPidFile={folder}/slurmctld.pid
SlurmdPidFile={folder}/slurmd-%n.pid
ProctrackType=proctrack/linuxproc
TaskPlugin=task/none
MpiDefault=none
SelectType=select/cons_tres
SelectTypeParameters=CR_CPU
SlurmdParameters=config_overrides
SchedulerParameters=batch_sched_delay=0
ReturnToService=2
NodeName={nodes} NodeAddr={addresses} CPUs=2 RealMemory=8000
PartitionName=main Nodes={nodes} Default=YES State=UP
PartitionName=closed Nodes={nodes} State=DOWN
"""
NAMING = 'hostname "$0" && mount --bind "$1" /etc/hosts && shift && exec "$@"'


class SlurmCluster:
    """Each host has a name of its own, which it resolves to 127.0.1.1, as on Debian."""

    def __init__(self, hosts, processes):
        self._hosts, self._processes = hosts, processes
        self._folder = folder = processes.folder / "slurm"
        folder.mkdir()
        for host in ("head", *NODES):
            (folder / f"spool-{host}").mkdir()
            (folder / f"hosts-{host}").write_text(f"127.0.0.1 localhost\n127.0.1.1 {host}\n")
        # Naming a plugin spares slurmd its search for control groups, which nothing here uses.
        (folder / "cgroup.conf").write_text("CgroupPlugin=cgroup/v1\n")
        where = {"nodes": ",".join(NODES), "addresses": ",".join(map(hosts.address, NODES))}
        settings = SLURM_CONF.format(folder=folder, head=hosts.address("head"), **where)
        (folder / "slurm.conf").write_text(settings)
        (folder / "munge.key").write_bytes(os.urandom(128))
        self._environment = {"SLURM_CONF": str(folder / "slurm.conf")}
        files = (f"--{kind}-file={folder}/munge.{kind}" for kind in ("key", "pid", "seed", "log"))
        self.start(need("munged"), "-F", "--force", f"--socket={folder}/munge.socket", *files)
        wait_until((folder / "munge.socket").exists)
        self.start(need("slurmctld"), "-D")
        for node in NODES:
            self.start(need("slurmd"), "-D", host=node)
        states = "sinfo", "--noheader", "--Node", "--partition=main", "--format=%T"
        wait_until(lambda: self.ask(*states).split() == ["idle"] * len(NODES))

    def start(self, *command, host="head", **environment):
        environment |= self._environment
        return self._processes.start(*command, within=self._on(host), **environment)

    def ask(self, *command):
        options = {"capture_output": True, "text": True, "env": os.environ | self._environment}
        return subprocess.run([*self._on("head"), *command], **options).stdout

    def jobs(self, states="PENDING,RUNNING"):
        return self.ask("squeue", "--noheader", "--format=%i", f"--states={states}").split()

    def mprk(self, command, *arguments, slurm, **environment):
        return self.start(
            "mprk", command, *arguments, "--scheduler", f"slurm:{slurm}", **environment
        )

    def _on(self, host):
        named = "unshare", "--uts", "--mount", "sh", "-c", NAMING, host
        return [*self._hosts.on(host), *named, self._folder / f"hosts-{host}"]
