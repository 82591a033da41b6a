"""Read load traces from CSV files as people write them."""

from vnfshare.simulate.traces.reader import Format, Trace, read_traces

__all__ = ["Format", "Trace", "read_traces"]
