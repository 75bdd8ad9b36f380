#!/bin/sh
# The template runs this on the VM. Its parameters arrive as variables, and all but the checksum are in base64.
set -eu
work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
cd "$work"
decode() { printf %s "$1" | base64 -d; }
curl --fail --silent --show-error --location --retry 5 --output curbside "$(decode "$URL")"
echo "$SHA256  curbside" | sha256sum --check
decode "$UNIT" >curbside.service
decode "$INSTALL" >install.sh
decode "$SETTINGS" | install -D -m 600 /dev/stdin /etc/curbside/curbside.env
sh ./install.sh curbside
# New roles can take minutes to come into force, and the service tries again until they do.
for _ in $(seq 120); do
  /usr/local/bin/curbside health --ready 2>/dev/null && exit 0
  sleep 5
done
journalctl --unit curbside --lines 10 --no-pager >&2
exit 1
