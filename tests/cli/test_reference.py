import re
from pathlib import Path

import vnfshare
from vnfshare.api.conditions import Mode
from vnfshare.cli import reference
from vnfshare.cli.reports.reasons import CONDITIONS


def test_the_pages_are_not_stale():
    folder = Path(__file__).parents[2] / "docs" / "reference"
    on_disk = {name: (folder / name).read_text(encoding="utf-8") for name in reference.pages()}
    assert on_disk == reference.pages(), "run `make generate`"


def test_every_reason_that_the_source_writes_is_listed():
    source = "".join(path.read_text(encoding="utf-8") for path in Path(vnfshare.__file__).parent.rglob("*.py"))
    calls = re.findall(r"\bcondition\(\s*[^,]+,\s*[^,]+,\s*([^,]+),", source)
    written = {reason for call in calls for reason in re.findall(r'"(\w+)"', call)} | set(Mode)
    assert "Serving" in written
    assert written <= {reason for reasons in CONDITIONS.values() for reason in reasons}
