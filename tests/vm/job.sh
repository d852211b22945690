# What the virtual machine does once it has booted.
set -eu
export HOME=/root PIP_NO_INDEX=1 PIP_FIND_LINKS=/srv/wheels

mkdir /root/clone
cd /root/clone
tar -xf /job/clone.tar
/srv/tests/bin/pip install --quiet --no-deps --no-build-isolation --editable .
/srv/tests/bin/python -m compileall -q -j 0 core daemon
uname -sr
xargs -d '\n' -a /job/arguments /srv/tests/bin/pytest --confcutdir tests/vm --timeout 1200 -v
