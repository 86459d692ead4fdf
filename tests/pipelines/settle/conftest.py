from tests.pipelines.settle.fixtures import *  # noqa: F403
