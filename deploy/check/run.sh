#!/usr/bin/env bash
# Builds and runs the image, and boots a system that runs the unit, with no container engine. It needs root, about
# ten minutes, and Debian's buildah, debootstrap, iproute2 and systemd-container. A Debian tree with Python stands in for
# the base image. Whatever runs has a network of its own.
set -euo pipefail
cd "$(dirname "$0")/../.."
work=$(mktemp -d)
tree=$work/tree
trap 'rm -rf --one-file-system "$work"' EXIT
export BUILDAH_ISOLATION=chroot
buildah=(buildah --storage-driver vfs --root "$work/images" --runroot "$work/run")

echo "== A Debian tree"
debootstrap --variant=minbase --include=ca-certificates,curl,dbus,iproute2,mosquitto,mosquitto-clients,procps,python3-venv,systemd \
  bookworm "$tree" >"$work/log" || { tail "$work/log"; exit 1; }
certificates=/etc/ssl/certs/ca-certificates.crt
cp $certificates "$tree$certificates" # so that pip trusts what this host does
printf '[global]\ncert = %s\n' $certificates >"$tree/etc/pip.conf"
chroot "$tree" python3 -m venv /usr/local

echo "== The image"
base=$("${buildah[@]}" from scratch)
"${buildah[@]}" add --quiet "$base" "$tree" / >/dev/null
"${buildah[@]}" config --env PATH=/usr/local/bin:/usr/sbin:/usr/bin "$base"
"${buildah[@]}" commit --quiet --rm "$base" "docker.io/library/$(sed -n 's/^FROM //p' deploy/Dockerfile)" >/dev/null
mkdir "$tree/source"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents --target-directory "$tree/source"
"${buildah[@]}" build --quiet --pull=never --format docker --file deploy/Dockerfile --tag streamdmo "$tree/source" >/dev/null
container=$("${buildah[@]}" from --pull=never streamdmo)
unshare --net sh -c 'ip link set lo up && exec "$@"' - \
  "${buildah[@]}" run --volume "$tree/source/deploy/check:/check:ro" "$container" bash /check/image.sh

echo "== The unit"
chroot "$tree" sh -c \
  'cd /source && /usr/bin/python3 -m venv /opt/streamdmo && /opt/streamdmo/bin/pip install --quiet --constraint constraints.txt .'
cat >"$tree/etc/systemd/system/check.service" <<UNIT
[Unit]
Requires=multi-user.target
After=multi-user.target
SuccessAction=poweroff
FailureAction=poweroff
[Service]
Type=oneshot
ExecStart=bash /source/deploy/check/unit.sh
StandardOutput=file:/check.log
UNIT
systemd-nspawn --quiet --boot --register=no --keep-unit --private-network --directory "$tree" \
  systemd.unit=check.service >"$work/log" 2>&1 </dev/null || tail "$work/log"
cat "$tree/check.log"
grep --quiet --line-regexp "The unit holds." "$tree/check.log"
