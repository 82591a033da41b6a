"""The one error that bad input raises."""

_MOST_SHOWN = 20
_LONGEST_LINE = 500


class InputError(Exception):
    """Each fault is a line that says where it is and what is wrong."""

    def __init__(self, *faults: str) -> None:
        self.faults = faults
        lines = [fault if len(fault) <= _LONGEST_LINE else f"{fault[:_LONGEST_LINE]}…" for fault in faults]
        lines = [line.replace("\n", "\\n") for line in lines]
        if len(lines) > _MOST_SHOWN:
            lines[_MOST_SHOWN:] = ["and more"]
        super().__init__("\n".join(lines))
