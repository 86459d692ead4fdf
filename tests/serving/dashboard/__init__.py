"""A package, so that the browser closes after these tests and others can start their own."""
