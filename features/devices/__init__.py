"""What devices did: runs cut from readings, laid out by day, and the features of their habits."""
