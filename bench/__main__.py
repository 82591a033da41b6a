"""`python -m bench [NAME...]` runs the named benchmarks, or all of them."""

import pkgutil
import sys
from importlib import import_module
from pathlib import Path


def main(names: list[str]) -> None:
    modules = [module.name for module in pkgutil.iter_modules([str(Path(__file__).parent)]) if module.name[0] != "_"]
    unknown = set(names) - set(modules)
    if unknown:
        sys.exit(f"no benchmark is named {', '.join(sorted(unknown))}")
    for name in names or modules:
        # Modules without `run` are what benchmarks share.
        if run := getattr(import_module(f"bench.{name}"), "run", None):
            print(f"== {name}", flush=True)
            run()


if __name__ == "__main__":
    main(sys.argv[1:])
