#!/bin/sh
# Installs or upgrades the service, as root: install.sh EXECUTABLE. Settings that exist are kept.
set -eu
executable=${1:?Usage: install.sh EXECUTABLE}
here=$(dirname "$0")
id curbside >/dev/null 2>&1 || useradd --system --home-dir /var/lib/curbside --shell /usr/sbin/nologin curbside
# The old one stays in place unless the new one starts on this machine.
install -m 755 "$executable" /usr/local/bin/curbside.new
/usr/local/bin/curbside.new --version
mv /usr/local/bin/curbside.new /usr/local/bin/curbside
[ -e /etc/curbside/curbside.env ] || install -D -m 600 "$here/curbside.env" /etc/curbside/curbside.env
install -m 644 "$here/curbside.service" /etc/systemd/system/curbside.service
systemctl daemon-reload
systemctl enable curbside
systemctl restart curbside
