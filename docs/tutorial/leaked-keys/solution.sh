#!/usr/bin/env bash
set -euo pipefail

paste=$(curl -fsS "$KEYRING_URL/paste")
curl -fsS "$KEYRING_URL/keys" | jq -r '.[] | "\(.name) \(.key)"' | while read -r name key; do
  if [[ $paste == *"$key"* ]]; then
    curl -fsS -X POST "$KEYRING_URL/keys/$name/revoke"
  fi
done
