#!/usr/bin/env bash
set -euo pipefail

state=$(curl -fsS "$PORTER_URL/safe")
if [ "$(jq .open <<<"$state")" != true ]; then
  echo "The safe is still shut."
  exit 1
fi
