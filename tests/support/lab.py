"""Hosts made of namespaces, on a switch of their own with no way out.

Each has its own network, name, processes and home folder, and goes with the process that made it.
"""

import contextlib
import json
import os
import re
import secrets
import shutil
import subprocess
import sys
from pathlib import Path

import psutil

from bench import PATIENCE
from processes import popen

HOME = "/run"  # Short, for Ray's socket files. Each host mounts its own there.
_INIT = "import signal, sys; signal.signal(signal.SIGCHLD, signal.SIG_IGN); print(flush=True); sys.stdin.read()"
_UNSHARE = ["unshare", "--net", "--uts", "--mount", "--pid", "--fork", "--kill-child", "--mount-proc"]


def why_not():
    """What stands in the way of making hosts here, if anything."""
    if missing := [tool for tool in ("unshare", "nsenter", "ip") if not shutil.which(tool)]:
        return f"namespaces need {missing[0]}"
    return "making namespaces needs root" if subprocess.run([*_UNSHARE, "true"], capture_output=True).returncode else ""


class Host:
    def __init__(self, name, address, env):
        self.name, self.address, self.started = name, address, []
        self.env = {**env, "HOME": HOME, "TMPDIR": f"{HOME}/tmp", "RAY_TMPDIR": HOME, "XDG_CACHE_HOME": f"{HOME}/cache"}
        self._holder = psutil.Popen([*_UNSHARE, sys.executable, "-Sc", _INIT], stdin=-1, stdout=-1)
        self._holder.stdout.readline()
        (self.init,) = self._holder.children()
        self.home = Path(f"/proc/{self.init.pid}/root{HOME}")
        self.sh(f"mount -t tmpfs none {HOME}; mkdir {HOME}/tmp; echo {name} > /proc/sys/kernel/hostname")
        self.sh("ip link set lo up")

    def popen(self, *command, **env):
        enter = ["nsenter", f"--target={self.init.pid}", "--net", "--uts", "--mount", "--pid", f"--wdns={HOME}"]
        process = popen([*enter, *command], env=self.env | env, stdin=subprocess.DEVNULL)
        self.started.append(process)
        return process

    def sh(self, script, **env):
        process = self.popen("sh", "-ec", script, **env)
        out, err = process.communicate(timeout=PATIENCE)
        assert process.returncode == 0, out + err
        return out

    def oamflow(self, *args, **env):
        return self.popen(sys.executable, "-m", "oamflow", *args, **env)

    def processes(self):
        """As seen from outside."""
        own = Path(f"/proc/{self.init.pid}/ns/pid").readlink()
        found = []
        for process in psutil.process_iter():
            try:
                if Path(f"/proc/{process.pid}/ns/pid").readlink() == own and process.status() != psutil.STATUS_ZOMBIE:
                    found.append(process)
            except (OSError, psutil.Error):
                continue
        return found

    def process(self, pid):
        """The process that has this id inside the host."""
        return next(each for each in self.processes() if self.pid_of(each) == pid)

    @staticmethod
    def pid_of(process):
        with contextlib.suppress(OSError):
            return int(re.search(r"NSpid:.*\t(\d+)", Path(f"/proc/{process.pid}/status").read_text())[1])

    def close(self):
        self._holder.stdin.close()
        self._holder.__exit__(None, None, None)
        for process in self.started:
            process.__exit__(None, None, None)


class Lab:
    def __init__(self, python_path):
        self._env = {key: value for key, value in os.environ.items() if not key.startswith("RAY_")}
        self._env |= {"PYTHONPATH": python_path, "PYTHONUTF8": "1", "RAY_USAGE_STATS_ENABLED": "0"}
        self._env["RAY_AUTH_TOKEN"] = secrets.token_hex(32)
        self.hosts, self._head = [], None
        self.switch = Host("switch", None, self._env)
        self.switch.sh("ip link add name hub type bridge; ip link set hub up")

    def add(self, name):
        self.hosts.append(host := Host(name, f"192.0.2.{len(self.hosts) + 1}", self._env))
        enter = ["nsenter", f"--target={self.switch.init.pid}", "--net"]
        cable = ["ip", "link", "add", "name", name, "type", "veth", "peer", "name", "eth0", "netns", str(host.init.pid)]
        subprocess.run([*enter, *cable], check=True)
        self.switch.sh(f"ip link set dev {name} master hub up")
        host.sh(f"ip address add {host.address}/24 dev eth0; ip link set eth0 up")
        return host

    def remove(self, host):
        """Ray is stopped first, so that the cluster does not go on counting on it."""
        self.mend(host)
        raylets = []
        for each in host.processes():
            with contextlib.suppress(psutil.NoSuchProcess):
                if each.name() == "raylet":
                    each.terminate()
                    raylets.append(each)
        psutil.wait_procs(raylets, 10)
        host.close()

    def bytes_from(self, host):
        return json.loads(host.sh("ip -json -stats link show eth0"))[0]["stats64"]["tx"]["bytes"]

    def cut(self, host):
        """At the switch, so that the host itself sees nothing but silence."""
        self.switch.sh(f"ip link set dev {host.name} nomaster")

    def mend(self, host):
        self.switch.sh(f"ip link set dev {host.name} master hub")

    def start_ray(self, host, cores=1, **env):
        """The first host is the head."""
        role = f"--address={self._head}" if self._head else "--head --include-dashboard=false"
        self._head = self._head or f"{host.address}:6379"
        options = f"--node-ip-address={host.address} --num-cpus={cores} --object-store-memory=80000000"
        command = f"{sys.executable} -m ray.scripts.scripts start {role} {options} --disable-usage-stats"
        host.sh(f"{command} > ray.log 2>&1 || {{ cat ray.log; exit 1; }}", **env)
        return host

    def close(self):
        for host in (*self.hosts, self.switch):
            host.close()
