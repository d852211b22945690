import pytest

from sidestep.core.errors import InputError
from sidestep.daemon.tools.containerlab.generate import generate
from sidestep.daemon.tools.containerlab.image import is_too_old
from sidestep.daemon.tools.lab import ring


@pytest.mark.parametrize("tag", ["", ":latest", ":v8.4.1", "-debian:latest"])
def test_every_image_on_docker_hub_is_too_old(tag):
    assert is_too_old(f"frrouting/frr{tag}")
    assert is_too_old(f"docker.io/frrouting/frr{tag}")


def test_an_image_elsewhere_is_judged_by_its_version():
    assert is_too_old("quay.io/frrouting/frr:8.5.4")
    assert not is_too_old("quay.io/frrouting/frr:master")


@pytest.mark.parametrize(
    "tag", ["8", "v8.5", "frr-8.5.4", "stable_7.5", "8.5.4-arm64", "8@sha256:1"]
)
def test_an_old_image_is_refused_however_its_version_is_written(tag):
    with pytest.raises(InputError, match="choose FRR 9 or later"):
        generate(ring(3), "lab", f"quay.io/frrouting/frr:{tag}")


@pytest.mark.parametrize("tag", ["9", "10.5.1", "v10", "8f3c2a1", "20260101"])
def test_a_new_image_is_taken_and_the_testbed_says_what_it_needs(tag):
    testbed = generate(ring(3), "lab", f"quay.io/frrouting/frr:{tag}", with_image=False)
    assert testbed.files["lab.clab.yml"].startswith("# It needs containerlab 0.69 or later.")
