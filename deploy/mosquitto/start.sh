#!/bin/sh
# Writes the password file from the environment, and starts the broker. Add accounts here, and their rights in acl.
set -eu
umask 077
passwords=/mosquitto/data/passwords
: >"$passwords"
# One by one, since hashing a whole file of plain passwords would cut each at its first colon.
mosquitto_passwd -b "$passwords" daemon "$DAEMON_PASSWORD"
mosquitto_passwd -b "$passwords" operator "$OPERATOR_PASSWORD"
mosquitto_passwd -b "$passwords" reader "$READER_PASSWORD"
exec mosquitto -c /mosquitto/config/mosquitto.conf
