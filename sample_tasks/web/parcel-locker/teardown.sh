#!/usr/bin/env bash
# Runs last, whatever the verdict: the place to withdraw what provision.sh handed out.
set -euo pipefail

docker compose exec -T lockers python3 depot.py clear
