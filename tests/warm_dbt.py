"""The real dbt, started sooner. The tests build the marts some fifty times.

Importing dbt and parsing the project take most of a small build. So a build is forked from a
process that has imported dbt, and begins with the last parse. The wheel's demo and the servers
start dbt in the usual way.
"""

import os
import subprocess
import sys
from pathlib import Path

from tests.support import forks

last_parse = {}  # with a package of the user's models, and without


def run(command, *, cwd, env, **options):
    """Stands in for `subprocess.run` in `run_dbt`."""
    arguments = command[command.index("-c") + 2 :]
    if env["DBT_TARGET"] != "duckdb":
        return subprocess.run(command, cwd=cwd, env=env, **options)
    parse, kind = Path(cwd, "target/partial_parse.msgpack"), Path(cwd, "dbt_packages").exists()
    if kind in last_parse and not parse.exists() and not any(cwd.glob("dbt_packages/*/seeds")):
        parse.parent.mkdir(parents=True, exist_ok=True)
        parse.write_bytes(last_parse[kind])
    output = Path(cwd, "dbt.out")
    dbt = forks().Process(target=_dbt, args=(arguments, cwd, env, output))
    dbt.start()
    dbt.join()
    if parse.exists():
        last_parse[kind] = parse.read_bytes()
    return subprocess.CompletedProcess(command, dbt.exitcode, output.read_text(), "")


def _dbt(arguments, cwd, env, output):
    from dbt.cli.main import cli

    os.chdir(cwd)
    os.environ.clear()
    # dbt searches every variable for secrets at each line that it logs.
    os.environ.update({k: v for k, v in env.items() if k.startswith(("DBT_", "DO_NOT", "HOME"))})
    sys.stdout, sys.stderr = sys.__stdout__, sys.__stderr__  # an Airflow task has its own
    with output.open("w") as file:
        os.dup2(file.fileno(), 1)
        os.dup2(file.fileno(), 2)
    cli(arguments)
