"""What every testbed must satisfy, judged by containerlab's schema and FRR's own parser."""

import json
import os
import shutil
import subprocess
from functools import cache

import jsonschema
import pytest
import yaml

from tests.support import SHARED

SCHEMA = SHARED / "containerlab" / "clab.schema.json"


@cache
def _validator():
    schema = json.loads(SCHEMA.read_text())
    return jsonschema.validators.validator_for(schema)(schema)


def read_topology(folder):
    """Read as YAML 1.1, as containerlab does, and validated where the schema is at hand."""
    (path,) = folder.glob("*.clab.yml")
    document = yaml.safe_load(path.read_text())
    if SCHEMA.exists():
        _validator().validate(document)
    return document["topology"]


def check_frr_configs(paths):
    if not shutil.which("vtysh"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("FRR is not installed")
    assert paths
    for path in paths:
        command = ["vtysh", "--dryrun", "--inputfile", path]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode == 0, f"{path}: {result.stdout}{result.stderr}"
