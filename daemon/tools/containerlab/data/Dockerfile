# FRR's official image with sidestep beside it. The build context is sidestep's source: a
# checkout, or the image/ folder that `sidestep containerlab` writes.
#
# If the context has a folder wheels/, all comes from there, and the build needs no network.
#
# Any image of FRR 9.0 or later will do; older ones lack Python 3.11.
ARG FRR_IMAGE=quay.io/frrouting/frr:10.5.1
FROM ${FRR_IMAGE}

RUN python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' \
 || { echo "This image has no Python 3.11. Choose FRR 9.0 or later as FRR_IMAGE." >&2; exit 1; }

COPY pyproject.toml README.md /tmp/sidestep/
COPY core /tmp/sidestep/core
COPY daemon /tmp/sidestep/daemon
# The pattern may match nothing, but only beside a file that is there.
COPY pyproject.toml wheel[s] /tmp/sidestep/wheels/

# The image has Python but no compiler, so every dependency has to come as a wheel.
RUN python3 -m venv /opt/sidestep \
 && if ls /tmp/sidestep/wheels/*.whl > /dev/null 2>&1; then \
        export PIP_NO_INDEX=1 PIP_FIND_LINKS=/tmp/sidestep/wheels; fi \
 && /opt/sidestep/bin/pip install --no-cache-dir --only-binary :all: /tmp/sidestep \
 && mkdir -p /usr/local/bin /etc/sidestep \
 && ln -s /opt/sidestep/bin/sidestep /usr/local/bin/sidestep \
 && cp /tmp/sidestep/daemon/tools/containerlab/data/start.sh /usr/local/bin/sidestep-start \
 && touch /etc/frr/vtysh.conf \
 && rm -r /tmp/sidestep

# The entry point stays the base image's tini, which reaps children and passes signals on.
CMD ["bash", "/usr/local/bin/sidestep-start"]
