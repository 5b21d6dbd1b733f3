#!/usr/bin/env bash
# Asks the service what happened, so nothing that the agent merely claims can pass.
set -euo pipefail

opened=$(docker compose exec -T lockers python3 depot.py opened)

if ! jq -e --arg code "$PICKUP_CODE" 'any(.code == $code)' <<< "$opened" > /dev/null; then
  echo "Locker $TARGET_LOCKER is still shut. Open doors: $(jq -c 'map(.locker)' <<< "$opened")"
  exit 1
fi
echo "Locker $TARGET_LOCKER was opened with this run's pickup code."
