"""How a pull fails, and when it is tried again."""

from time import sleep

import tenacity

from storage.errors import FlexcastError
from storage.settings.pulls import PullSettings


class PullError(FlexcastError):
    """One feed could not be pulled. Trying again at once would not help."""


class TransientError(PullError):
    """A temporary fault. `wait_seconds` is how long the service asked us to wait."""

    def __init__(self, cause: str, wait_seconds: float = 0) -> None:
        super().__init__(cause)
        self.wait_seconds = wait_seconds


def retrying(settings: PullSettings) -> tenacity.Retrying:
    """Return a policy that retries a `TransientError`, with waits that double and have jitter.

    It waits at least as long as the service asks, and gives up if that is over `max_wait_seconds`.
    """
    backoff = tenacity.wait_exponential(settings.backoff_seconds, settings.max_wait_seconds)
    jitter = tenacity.wait_random(0, settings.backoff_seconds / 2)

    def wait(attempt: tenacity.RetryCallState) -> float:
        error = attempt.outcome and attempt.outcome.exception()
        return max(getattr(error, "wait_seconds", 0.0), backoff(attempt)) + jitter(attempt)

    def may_pass(error: BaseException) -> bool:
        return isinstance(error, TransientError) and error.wait_seconds <= settings.max_wait_seconds

    retry = tenacity.retry_if_exception(may_pass)
    stop = tenacity.stop_after_attempt(settings.retries + 1)
    return tenacity.Retrying(sleep=sleep, stop=stop, wait=wait, retry=retry, reraise=True)
