"""How a pull fails, and when it is tried again."""

import time

import tenacity

from storage.errors import FlexcastError
from storage.settings.pulls import PullSettings


class PullError(FlexcastError):
    """One feed could not be pulled. Trying again at once would not help."""


class TransientError(PullError):
    """A fault that may pass. `wait_seconds` is the least wait that the service wants."""

    def __init__(self, cause: str, wait_seconds: float = 0) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


def pause(seconds: float) -> None:
    time.sleep(seconds)


def retrying(limits: PullSettings) -> tenacity.Retrying:
    """Waits double, with jitter. A service that asks for too long a wait is left for today."""
    backoff = tenacity.wait_exponential(limits.backoff_seconds, limits.max_wait_seconds)
    jitter = tenacity.wait_random(0, limits.backoff_seconds / 2)

    def wait(attempt: tenacity.RetryCallState) -> float:
        error = attempt.outcome and attempt.outcome.exception()
        asked = error.wait_seconds if isinstance(error, TransientError) else 0
        return max(asked, backoff(attempt)) + jitter(attempt)

    def is_worth_it(error: BaseException) -> bool:
        return isinstance(error, TransientError) and error.wait_seconds <= limits.max_wait_seconds

    return tenacity.Retrying(
        retry=tenacity.retry_if_exception(is_worth_it),
        stop=tenacity.stop_after_attempt(limits.retries + 1),
        wait=wait,
        sleep=pause,
        reraise=True,
    )
