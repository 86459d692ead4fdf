import contextlib
import subprocess
import sys
import sysconfig
from pathlib import Path

import pytest

pytestmark = pytest.mark.system

ROOT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")


def share_bytecode(environment):
    """Save compiling the libraries again. Python ignores bytecode that is not its source's."""
    ours, (theirs,) = Path(sysconfig.get_path("purelib")), environment.glob("lib/*/site-packages")
    for cache in ours.rglob("__pycache__"):
        with contextlib.suppress(OSError):  # not installed there, or on another disk
            (folder := theirs / cache.relative_to(ours)).mkdir()
            for file in cache.iterdir():
                (folder / file.name).hardlink_to(file)


def test_the_demo_runs_from_a_wheel_in_a_new_environment(tmp_path):
    def run(*command, cwd=tmp_path):
        done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    run(UV, "venv", "--python", sys.executable, "env")
    run(UV, "pip", "install", "--python", "env", "--constraint", ROOT / "constraints.txt", wheel)
    share_bytecode(tmp_path / "env")
    assert "on simulated homes" in run(tmp_path / "env" / "bin" / "flexcast", "demo")
    assert (tmp_path / "flexcast-demo" / "tomorrow.png").stat().st_size > 10_000
