# Runs inside the image, as its user.
source "$(dirname "$0")/steps.sh"

cached() { find "$NUMBA_CACHE_DIR" -type f -printf '%p %T@\n' | sort; }
before=$(cached)
soon "it is not root, and has its kernels" test "$(id -u)" = 10001 -a -n "$before"

problem 2 >/tmp/plant.toml
streamdmo run /tmp/plant.toml 2>/tmp/log &
daemon=$!
trap 'cat /tmp/log' ERR
soon "it is healthy" curl --fail 127.0.0.1:9753/healthz
soon "it sends a setpoint" is_sent 2
kill "$daemon"
wait "$daemon"
soon "it stops cleanly, and has saved its state" test -s "$STREAMDMO_STATE/plant.search.npz"
soon "it has compiled nothing" test "$(cached)" = "$before"
echo "The image holds."
