"""What every testbed must satisfy, judged by containerlab's schema and FRR's own parser."""

import json
import os
import shutil
import subprocess
from functools import cache

import jsonschema
import pytest
from ruamel.yaml import YAML

from tests.support import shared


@cache
def _validator():
    schema = json.loads(shared("containerlab/clab.schema.json").read_text())
    return jsonschema.validators.validator_for(schema)(schema)


def _read(folder):
    """As YAML 1.1, as containerlab does."""
    (path,) = folder.glob("*clab.yml")
    yaml = YAML(typ="safe", pure=True)
    yaml.version = 1, 1
    return yaml.load(path.read_text())


def read_topology(folder):
    return _read(folder)["topology"]


def check_schema(*folders):
    """It skips where the schema is absent, so call it last."""
    for folder in folders:
        _validator().validate(_read(folder))


def check_frr_configs(paths):
    if not shutil.which("vtysh"):
        (pytest.fail if os.environ.get("CI") else pytest.skip)("FRR is not installed")
    assert paths
    for path in paths:
        command = ["vtysh", "--dryrun", "--inputfile", path]
        result = subprocess.run(command, capture_output=True, text=True, check=False)
        assert result.returncode == 0, f"{path}: {result.stdout}{result.stderr}"
