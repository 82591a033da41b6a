"""The Dockerfile's build steps, replayed in a folder, since there may be no Docker engine."""

import json
import os
import shutil
import sys

from testbed import machine
from testbed.cache import REPOSITORY
from testbed.commands import output_of


def test_the_build_steps_give_a_working_entry_point(tmp_path):
    source, environment = tmp_path / "source", tmp_path / "environment"
    source.mkdir()
    env = os.environ | {"UV_PROJECT_ENVIRONMENT": str(environment), "UV_PYTHON": sys.executable}
    in_context = (REPOSITORY / ".dockerignore").read_text().split()
    entry_point = None
    for line in (REPOSITORY / "Dockerfile").read_text().splitlines():
        match line.split():
            case ["COPY", *names, target] if not names[0].startswith("--"):
                for name in names:
                    assert f"!{name}" in in_context
                    copy = shutil.copytree if (REPOSITORY / name).is_dir() else shutil.copy
                    copy(REPOSITORY / name, source / target)
            case ["RUN", "uv", *arguments]:
                output_of(machine.uv(), *arguments, cwd=source, env=env)
            case ["ENTRYPOINT", words]:
                (entry_point,) = json.loads(words)

    # Only the environment reaches the final image.
    shutil.rmtree(source)
    assert "--metrics-port" in output_of(environment / "bin" / entry_point, "run", "--help", cwd=tmp_path)
    assert not (environment / "bin/pytest").exists()
