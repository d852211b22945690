#!/bin/sh
# Does in a node what `netlab up` does from outside: runs the node's configuration scripts in turn.
#
#     sidestep-configure [--frr] SCRIPT...     with --frr, once FRR's daemons all answer

if [ "$1" = --frr ]; then
    shift
    tries=600
    until state=$(vtysh -c 'show watchfrr' 2> /dev/null) && echo "$state" | grep -q ' Up' &&
        ! echo "$state" | grep -Eq ' (Init|Down|Connecting)|Reading Configuration: yes'; do
        tries=$((tries - 1))
        [ $tries -gt 0 ] || { echo "sidestep-configure: FRR has not started" >&2; exit 1; }
        sleep 0.1
    done
fi

# A copy may have lost its permission to run, so each script goes to the program that it names.
for script; do
    read -r first < "$script"
    # shellcheck disable=SC2086
    ${first#??} "$script" || { echo "sidestep-configure: $script failed" >&2; exit 1; }
done
