import pytest

from sidestep.daemon.tools.containerlab.image import is_too_old


@pytest.mark.parametrize("tag", ["", ":latest", ":v8.4.1", "-debian:latest"])
def test_every_image_on_docker_hub_is_too_old(tag):
    assert is_too_old(f"frrouting/frr{tag}")
    assert is_too_old(f"docker.io/frrouting/frr{tag}")


def test_an_image_elsewhere_is_judged_by_its_version():
    assert is_too_old("quay.io/frrouting/frr:8.5.4")
    assert not is_too_old("quay.io/frrouting/frr:master")
