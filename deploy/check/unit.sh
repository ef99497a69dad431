# Runs inside a booted system, and takes the steps of docs/operations.md.
source "$(dirname "$0")/steps.sh"
trap '[ $? = 0 ] || journalctl --unit streamdmo@plant --lines 30' EXIT

address=192.0.2.1 # not there at first
login=(-u plant -P secret)
plant() { problem "$1" && echo 'mqtt.password_file = "/run/credentials/streamdmo@plant.service/mqtt"'; }
shown() { systemctl show streamdmo@plant --value --property "$1"; }
has_tried_often() { [ "$(shown NRestarts)" -gt 5 ]; }
has_given_up() { [ "$(shown ActiveState)/$(shown ExecMainStatus)" = failed/2 ]; }

mosquitto_passwd -b -c /etc/mosquitto/passwords plant secret
chown mosquitto /etc/mosquitto/passwords
printf 'listener 1883 127.0.0.1\npassword_file /etc/mosquitto/passwords\n' >/etc/mosquitto/conf.d/login.conf
systemctl restart mosquitto

cp /source/deploy/systemd/streamdmo@.service /etc/systemd/system/
mkdir /etc/streamdmo /etc/systemd/system/streamdmo@plant.service.d
plant 2 >/etc/streamdmo/plant.toml
printf 'STREAMDMO_BROKER=mqtt://plant@127.0.0.1\nSTREAMDMO_HTTP=%s:9753\n' $address >/etc/streamdmo/plant.env
(umask 077 && echo secret >/etc/streamdmo/mqtt.secret)
printf '[Service]\nLoadCredential=mqtt:/etc/streamdmo/mqtt.secret\n' >/etc/systemd/system/streamdmo@plant.service.d/login.conf
systemctl enable --quiet --now streamdmo@plant

soon "it keeps trying while its address is not there" has_tried_often
ip address add $address/32 dev lo
soon "it is ready once it is, with a password that only root can read" curl --fail $address:9753/readyz
soon "it sends a setpoint" is_sent 2 "${login[@]}"

daemon=$(shown MainPID)
plant 3 >/etc/streamdmo/plant.toml
systemctl reload streamdmo@plant
soon "it reads its file again" is_sent 3 "${login[@]}"
soon "it did not restart for that" test "$(shown MainPID)" = "$daemon"

kill -KILL "$daemon"
soon "it is gone after kill -9" test ! -d "/proc/$daemon"
soon "it comes back" curl --fail $address:9753/readyz
soon "its record can be read" /opt/streamdmo/bin/streamdmo explain /etc/streamdmo/plant.toml --state /var/lib/streamdmo-plant

echo mistake >>/etc/streamdmo/plant.toml
systemctl restart streamdmo@plant
soon "it gives up on a mistake in the file" has_given_up
echo "The unit holds."
