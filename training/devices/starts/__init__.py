"""Models of the probability that a device starts in each interval of a day."""
