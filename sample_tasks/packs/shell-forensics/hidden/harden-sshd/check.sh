set -e
# sshd takes the first value that it reads for a keyword.
setting() { awk -v name="$1" 'tolower($1) == tolower(name) { $1 = ""; print substr($0, 2); exit }' etc/sshd_config; }
[ "$(setting PermitRootLogin)" = no ]
[ "$(setting PasswordAuthentication)" = no ]
[ "$(setting Port)" = 2222 ]
[ "$(setting AllowUsers)" = "deploy ops backup" ]
