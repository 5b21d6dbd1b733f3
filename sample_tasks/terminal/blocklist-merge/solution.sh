#!/usr/bin/env bash
set -euo pipefail

cat > /tmp/merge.py <<'PYTHON'
import sys
from ipaddress import collapse_addresses, ip_address, ip_network, summarize_address_range

blocks = []
for line in sys.stdin:
    entry = line.partition("#")[0].strip()
    if "-" in entry:
        blocks += summarize_address_range(*map(ip_address, entry.split("-")))
    elif entry:
        blocks.append(ip_network(entry))

for block in collapse_addresses(blocks):
    print(block)
PYTHON
echo "Wrote /tmp/merge.py."
