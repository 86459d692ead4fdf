import re
import shlex
import shutil
import subprocess
from pathlib import Path

import pytest

from docs.generate import pages
from flexcast.cli import app
from tests.support import get_command, process

ROOT = Path(__file__).parents[2]
BLOCK = re.compile(r"^```(\w+)\n(.*?)^```", re.S | re.M)


def run_block(text):
    """Return what a block of shell commands prints. flexcast's are forked, to start sooner."""
    printed = ""
    for part in re.split(r"^(flexcast .*)", text, flags=re.M):
        if part.startswith("flexcast "):
            line, _, file = part.partition(" > ")
            done = process(*shlex.split(line)[1:])
            assert done.code == 0, done.err
            if file:
                Path(file).write_text(done.out)
            printed += done.err if file else done.out + done.err
        else:
            printed += subprocess.check_output(["bash", "-ec", part], text=True)
    return printed


@pytest.mark.system
def test_the_tutorial_prints_what_it_says(tmp_path, monkeypatch):
    shutil.copy(ROOT / "docs/tutorial/export.csv", tmp_path)
    monkeypatch.chdir(tmp_path)
    printed = ""
    for language, text in BLOCK.findall((ROOT / "docs/tutorial.md").read_text()):
        if language == "sh":
            printed = " ".join(run_block(text).split())
        elif language == "text":
            for line in text.splitlines():
                assert " ".join(line.split()) in printed
    assert "3.43" in (tmp_path / "statement.html").read_text()


def test_every_command_in_the_docs_exists_with_its_options():
    pages = [ROOT / "README.md", *ROOT.glob("docs/**/*.md")]
    blocks = [text for page in pages for _, text in BLOCK.findall(page.read_text())]
    lines = re.findall(r"^flexcast (.*)", "\n".join(blocks).replace("\\\n", ""), re.M)
    assert len(lines) > 50
    for line in lines:
        command, words = get_command(app), shlex.split(line, comments=True)
        while hasattr(command, "commands"):
            command = command.commands[words.pop(0)]
        options = {name for parameter in command.params for name in parameter.opts}
        if command.name == "dbt":  # its options are dbt's own
            continue
        assert {word for word in words if word.startswith("--")} <= options, line


def test_the_reference_is_up_to_date_and_describes_everything():
    for page, text in pages().items():
        assert page.read_text() == text, "run `make docs`"
        assert not re.findall(r".*\|  \|$", text, re.M)
