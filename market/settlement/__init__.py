"""Delivery, payment, and checks on the method behind them."""
