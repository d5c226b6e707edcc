"""Plays Docker's part for a compose file.

Each service runs its own command, as its own user and with its own environment and volumes, in
network and mount namespaces of its own. The robots share one bridge.
"""

import os
import shlex
import subprocess
import sys
from dataclasses import dataclass
from pathlib import Path

import yaml

from tests.end_to_end.hosts import Host, Radio

CHECKOUT = Path(__file__).parents[2]
IMAGE_USER = "10001:10001"


@dataclass(frozen=True)
class Image:
    root: Path
    environment: dict[str, str]
    borrowed: tuple[str, ...] = ()
    """Folders of this machine that appear in it."""

    @classmethod
    def of_this_installation(cls, root):
        (root / "tmp").mkdir(parents=True)
        (root / "tmp").chmod(0o1777)
        folders = ("/usr", "/bin", "/lib", "/lib64", "/etc", CHECKOUT, sys.base_prefix, sys.prefix)
        environment = {"PATH": f"{Path(sys.executable).parent}:/usr/bin", "HOME": "/tmp"}
        return cls(root, environment, tuple(str(each) for each in folders if os.path.exists(each)))

    def command(self, command, environment, user="0:0", mounts=()):
        """`mounts` are a source, a target, and "ro" or "rw". They vanish with the command."""
        script = []
        shared = [(each, each, "ro") for each in (*self.borrowed, "/dev", "/proc")]
        for source, target, mode in [*shared, *mounts]:
            inside = self.root / target.lstrip("/")
            inside.parent.mkdir(parents=True, exist_ok=True)
            inside.mkdir(exist_ok=True) if os.path.isdir(source) else inside.touch()
            script.append(shlex.join(["mount", "--bind", "-o", mode, str(source), str(inside)]))
        variables = [f"{key}={value}" for key, value in (self.environment | environment).items()]
        chroot = ["chroot", f"--userspec={user}", "--groups=", str(self.root), "env", "-i"]
        script.append("exec " + shlex.join([*chroot, *variables, *command]))
        return ["unshare", "--mount", "sh", "-ec", "\n".join(script)]


class Containers(Radio):
    def __init__(self, file, image, volumes):
        self._file, self._image, self._volumes = file, image, volumes
        self._services = yaml.safe_load(file.read_text().replace("$$", "$"))["services"]
        super().__init__([name for name, it in self._services.items() if "networks" in it])
        self.robots = list(self.hosts)
        self.hosts |= {name: Host(self) for name in self._services if name not in self.hosts}

    def up(self):
        """Starts the services in the order of their dependencies."""
        processes = {}
        for name, service in self._services.items():
            needs = service.get("depends_on", [])
            for other in needs:
                assert other in processes
                if isinstance(needs, dict):
                    assert processes[other].wait() == 0
            processes[name] = self.hosts[name].start(self._command(name, service["command"]))
        return processes

    def exec(self, name, *command):
        command = [*self.hosts[name].enter, *self._command(name, command)]
        return subprocess.check_output(command, text=True)

    def _command(self, name, command):
        service = self._services[name]
        mounts = map(self._mount, service["volumes"])
        user = service.get("user", IMAGE_USER)
        return self._image.command(command, service.get("environment", {}), user, mounts)

    def _mount(self, volume):
        if isinstance(volume, dict):
            source = self._file.parent / volume["source"]
            if not source.exists() and volume["bind"]["create_host_path"]:
                source.mkdir()
            return source, volume["target"], "ro" if volume.get("read_only") else "rw"
        name, target = volume.split(":")
        if not (source := self._volumes / name).exists():
            source.mkdir(0o750, parents=True)
            # A new volume takes the owner of the image's folder at its place.
            if target in ("/var/lib/covey", "/run/covey"):
                os.chown(source, *map(int, IMAGE_USER.split(":")))
        return source, target, "rw"
