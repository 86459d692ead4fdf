"""Events that an operator sends."""
