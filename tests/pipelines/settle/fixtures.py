"""The workspaces of the settlement and payment tests. A conftest imports those that it needs."""

import shutil

import pytest

from storage.workspace import Workspace
from tests.pipelines.settle import small as small_portfolio
from tests.pipelines.settle.payments import portfolio
from tests.pipelines.settle.payments.homes import Provider

__all__ = ["correct", "later", "provider", "settled_provider", "small"]


def _after(earlier, load):
    def build(folder):
        shutil.copytree(earlier, folder)
        load(folder)

    return build


@pytest.fixture
def small(built_once, tmp_path):
    """A portfolio small enough to settle by hand, loaded, and nothing settled."""
    loaded = built_once("to-settle", small_portfolio.load_first)
    return Workspace.open(shutil.copytree(loaded, tmp_path / "small"))


@pytest.fixture
def correct(built_once):
    """`correct(small)` brings in the corrections, and cancels the event `night`."""
    first = built_once("to-settle", small_portfolio.load_first)
    loaded = built_once("to-settle-again", _after(first, small_portfolio.load_corrections))
    return lambda workspace: shutil.copytree(loaded / "lake", workspace.lake, dirs_exist_ok=True)


@pytest.fixture
def provider(built_once, tmp_path):
    """A home for each thing that can go wrong, loaded, and nothing settled."""
    loaded = built_once("payments", portfolio.load_first)
    return Provider(shutil.copytree(loaded / "home", tmp_path / "home"))


@pytest.fixture(scope="module")
def settled_provider(built_once, tmp_path_factory):
    """That portfolio, settled, and what `settle` printed. For tests that change nothing."""
    loaded = built_once("payments", portfolio.load_first)
    shared = Provider(shutil.copytree(loaded / "home", tmp_path_factory.mktemp("settled") / "home"))
    return shared, shared("settle", "--format", "json")


@pytest.fixture
def later(built_once, tmp_path):
    """Settled and closed through `moved`'s day; then many files came, and nothing was settled."""
    first = built_once("payments", portfolio.load_first)
    loaded = built_once("payments-later", _after(first, portfolio.load_later))
    return Provider(shutil.copytree(loaded / "home", tmp_path / "later"))
