import subprocess
import sys
from pathlib import Path

import pytest

pytestmark = [pytest.mark.system, pytest.mark.xdist_group("servers")]

ROOT = Path(__file__).parents[2]
UV = Path(sys.executable).with_name("uv")


def test_the_demo_runs_from_a_wheel_in_a_new_environment(tmp_path):
    def run(*command, cwd=tmp_path):
        done = subprocess.run(command, cwd=cwd, capture_output=True, text=True, check=False)
        assert done.returncode == 0, done.stderr
        return done.stdout

    run(sys.executable, "-m", "hatchling", "build", "-t", "wheel", "-d", tmp_path, cwd=ROOT)
    (wheel,) = tmp_path.glob("*.whl")
    run(UV, "venv", "--python", sys.executable, "env")
    run(UV, "pip", "install", "--python", "env", "--constraint", ROOT / "constraints.txt", wheel)
    assert "on simulated homes" in run(tmp_path / "env" / "bin" / "flexcast", "demo")
    assert (tmp_path / "flexcast-demo" / "tomorrow.png").stat().st_size > 10_000
