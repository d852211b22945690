#!/bin/bash
# Starts FRR and sidestep in a container, and lives as long as FRR does.
#
#     sidestep-start [COMMAND...]     COMMAND starts FRR; by default, the image's own script
#
# containerlab adds the links only after the container has started. Nothing here waits for them:
# FRR and sidestep both take interfaces as they come.

config=${SIDESTEP_CONFIG:-/etc/sidestep/sidestep.toml}
most_failures=3     # in a row, before the daemon counts as dead
healthy_seconds=30  # a run this long starts the count again
retry_seconds=${SIDESTEP_RETRY_SECONDS:-10}

say() {
    echo "sidestep-start: $*" >&2
}

# Sends SIGTERM to the newest background job, and gives its exit status.
end_job() {
    kill -TERM $! 2>/dev/null
    wait $!
}

# A crashed daemon's routes go on forwarding and its successor adopts them, so a restart removes
# nothing. They never expire either, so they must go when no successor stays up.
supervise() {
    local failures=0 started status options=()
    [[ -e $config ]] && options=(-c "$config")
    trap 'end_job || sidestep cleanup; exit' TERM
    while true; do
        started=$SECONDS
        sidestep run "${options[@]}" &
        wait $!
        status=$?
        if ((status == 0)); then
            say "sidestep was stopped; 'sidestep run' starts it again"
            return
        fi
        ((SECONDS - started >= healthy_seconds)) && failures=0
        if ((++failures < most_failures)); then
            say "sidestep ended with status $status; restarting it"
        else
            say "sidestep keeps failing; removing its routes, next try in $retry_seconds s"
            sidestep cleanup
            sleep "$retry_seconds" &
            wait $!
        fi
    done
}

# sidestep goes first: it needs the IGP to tell the other routers that it leaves.
stop() {
    trap '' TERM INT
    kill -TERM "$supervisor" 2>/dev/null
    wait "$supervisor"
    kill -TERM "$frr" 2>/dev/null
    exit "$1"
}

"${@:-/usr/lib/frr/docker-start}" &
frr=$!
supervise &
supervisor=$!
trap 'stop 0' TERM INT
wait "$frr"
stop $?
