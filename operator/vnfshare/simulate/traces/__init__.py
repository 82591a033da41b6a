"""Read load traces from CSV files as people write them."""

from vnfshare.simulate.traces.reader import Format, Reading, Trace, assign, read_file, read_traces

__all__ = ["Format", "Reading", "Trace", "assign", "read_file", "read_traces"]
