import pytest
from click.testing import CliRunner

from vnfshare.api import crds
from vnfshare.cli import main
from vnfshare.manifests.output import to_yaml


@pytest.fixture
def vnfshare():
    """Runs the command, checks its exit status, and returns the result."""

    def run(*args, status=0, input=None):
        result = CliRunner().invoke(main, list(map(str, args)), input=input, catch_exceptions=False)
        assert result.exit_code == status, result.output
        return result

    return run


@pytest.fixture
def write(tmp_path):
    def write(*manifests, name="input.yaml"):
        (tmp_path / name).write_text(to_yaml(*manifests), encoding="utf-8")
        return tmp_path / name

    return write


@pytest.fixture(scope="session")
def server(control_plane):
    control_plane.apply(*map(crds.definition, crds.RESOURCES))
    control_plane.kubectl("wait", "--for=condition=Established", "crd", "--all")
    return control_plane
