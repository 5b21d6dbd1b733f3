#!/usr/bin/env bash
set -euo pipefail

paste=$(curl -fsS "$KEYRING_URL/paste")
keys=$(curl -fsS "$KEYRING_URL/keys")

count=0
jq -r '.[] | select(.state == "revoked") | .key' <<< "$keys" | while read -r key; do
  grep -qF "$key" <<< "$paste" || { echo "$key did not leak, but was revoked."; exit 1; }
  count=$((count + 1))
done

echo "$count of 3 leaked keys are revoked."
[[ $count -eq 3 ]]
