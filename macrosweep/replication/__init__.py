"""The tables and figures of the papers that the built-in models come from."""
