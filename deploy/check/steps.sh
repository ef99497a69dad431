# What the checks of the image and of the unit share.
set -euo pipefail

# Says what is expected, and tries the command for two minutes.
soon() {
  local what=$1 && shift
  for _ in $(seq 120); do
    "$@" >/dev/null 2>&1 && echo "ok: $what" && return
    sleep 1
  done
  echo "FAILED: $what" && exit 1
}

# A problem whose one setpoint is the given number.
problem() {
  printf 'variables.x = { lower = %s, upper = 9, topic = "device", retain = true }\nobjectives.cost = "x"\n' "$1"
}

# Tells whether the device has this setpoint. Further arguments go to mosquitto_sub.
is_sent() { [ "$(mosquitto_sub -h 127.0.0.1 -t device -C 1 -W 2 "${@:2}")" = "$1" ]; }
