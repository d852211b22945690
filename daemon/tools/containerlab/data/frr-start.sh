#!/bin/bash
# Stands in for the image's /usr/lib/frr/docker-start when `sidestep lab up` runs a testbed with
# the machine's own FRR. watchfrr starts what /etc/frr/daemons names, and loads the config.

log_success_msg() { echo "$*"; }
log_warning_msg() { echo "$*" >&2; }
log_failure_msg() { echo "$*" >&2; }

. /usr/lib/frr/frrcommon.sh
read -ra daemons <<< "$(daemon_list)"
exec /usr/lib/frr/watchfrr "${daemons[@]}"
