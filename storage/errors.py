"""The errors that a user can act on. They are shown as one message, with no traceback."""


class FlexcastError(Exception):
    """Something failed for a reason that the message names."""

    exit_code = 1


class BadInputError(FlexcastError):
    """A file, setting or argument is wrong. The message gives the place, cause and remedy."""

    exit_code = 2


class StoreError(FlexcastError):
    """The S3 store is away, or has refused a request."""

    def __init__(self, bucket: str, cause: str) -> None:
        super().__init__(
            f"The store s3://{bucket} cannot be used ({cause}). Check it and the AWS_* variables, "
            "and run again; the last publication stands."
        )
        self.cause = cause


class ChangedError(BadInputError):
    """The data changed after a person previewed an action, so the action was not taken."""
