#!/usr/bin/env bash
# An agent-side verifier arrives alone, without the task's other files, so its cases are in here.
set -euo pipefail

if [[ ! -f /tmp/merge.py ]]; then
  echo "There is no /tmp/merge.py."
  exit 1
fi

check() {
  local name=$1 list=$2 expected=$3 found
  found=$(printf '%b' "$list" | timeout 5 python3 /tmp/merge.py | paste -sd ' ') || found="(it crashed)"
  if [[ $found != "$expected" ]]; then
    echo "FAIL $name: expected '$expected', found '$found'"
    exit 1
  fi
  echo "ok   $name"
}

check "a lone address" '192.0.2.7\n' "192.0.2.7/32"
check "two halves" '192.0.2.128/25\n192.0.2.0/25\n' "192.0.2.0/24"
check "a block inside another" '10.0.0.0/8\n10.4.0.0/16\n10.9.9.9\n' "10.0.0.0/8"
check "neighbours that cannot merge" '10.0.1.0/24\n10.0.2.0/24\n' "10.0.1.0/24 10.0.2.0/24"
check "a ragged range" '192.0.2.3-192.0.2.8\n' "192.0.2.3/32 192.0.2.4/30 192.0.2.8/32"
check "numeric order" '10.0.0.100\n10.0.0.20\n' "10.0.0.20/32 10.0.0.100/32"
check "comments and spaces" '# scanners\n\n  192.0.2.1  # again\n192.0.2.0\n' "192.0.2.0/31"
check "every address" '0.0.0.0-255.255.255.255\n' "0.0.0.0/0"
check "an empty list" '' ""
