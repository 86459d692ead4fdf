from tests.pipelines.settle.fixtures import later  # noqa: F401
