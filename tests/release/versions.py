"""Today's Covey and each released one, as programs to run."""

import json
import os
import re
import subprocess
import sys
import textwrap
from dataclasses import dataclass
from pathlib import Path

ROOT = Path(__file__).parents[2]
INSTALLED = ROOT / ".venv/releases"
PROGRAMS = Path(__file__).with_name("programs")


@dataclass(frozen=True)
class Version:
    name: str
    interpreter: Path
    source: Path
    """Its whole tree, with docs and configs. A release runs from its environment, not from here."""

    def start(self, *arguments, environment=(), **options):
        """Its Python. -P and PYTHONPATH keep a release from importing the checkout."""
        inherited = {
            key: value
            for key, value in os.environ.items()
            if not key.startswith(("PYTHON", "COVEY_"))
        }
        # Nothing is compiled at install, and compiling scipy at every start takes seconds.
        own = {"PYTHONPYCACHEPREFIX": str(INSTALLED / "bytecode")}
        if self is TODAY:
            own["PYTHONPATH"] = str(ROOT)
        command = [self.interpreter, "-P", *map(str, arguments)]
        return subprocess.Popen(command, env=inherited | own | dict(environment), **options)

    def python(self, *arguments, code=0, **options):
        """The standard output of a run, which must end with this exit code."""
        pipes = {"stdin": subprocess.DEVNULL, "stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
        with self.start(*arguments, text=True, **pipes, **options) as process:
            try:
                out, errors = process.communicate()
            finally:
                process.kill()
        said = f"{self.name} exits {process.returncode} from {arguments}:\n{out}{errors}"
        assert process.returncode == code and "Traceback" not in errors, said
        return out

    def covey(self, *arguments, **options):
        return self.python("-m", "agent", *arguments, **options)

    def program(self, name, *arguments):
        """What one of `programs/` prints, as JSON."""
        return json.loads(self.python(PROGRAMS / f"{name}.py", *arguments))

    def manual(self):
        pages = [self.source / "README.md", *sorted(self.source.glob("docs/*.md"))]
        return "\n".join(page.read_text() for page in pages)

    def examples(self, language):
        found = re.findall(rf"^ *```{language}\n(.*?)^ *```", self.manual(), re.S | re.M)
        assert found, f"the manual of {self.name} has no {language}"
        return list(map(textwrap.dedent, found))


TODAY = Version("today", Path(sys.executable), ROOT)
COMMITS = dict(
    re.findall(r"^(\d\S*) (\w+)$", Path(__file__).with_name("releases.txt").read_text(), re.M)
)


def installed(name):
    """The release, if scripts/install-releases has finished with it."""
    home = INSTALLED / name
    marker = home / "commit"
    if marker.exists() and marker.read_text().strip() == COMMITS[name]:
        return Version(name, home / "env/bin/python", home / "source")
    return None
