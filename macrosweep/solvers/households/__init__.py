"""The family of stationary economies whose households face uninsured income risk and a borrowing limit."""
