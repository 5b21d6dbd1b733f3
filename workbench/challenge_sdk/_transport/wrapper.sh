# The first process of a job: unpacks its mounts, runs "$@" against the clock, and prints what it left.
# wrapper.py puts the job's own values, unpack_mounts and pack_mounts before this text.
# Names begin with wb_ so that none of the job's variables is changed. Any POSIX shell will do.

# The marker is put together only here, so a job that lists its processes does not print one.
say() { printf '@@%s:%s\n' "$wb_mark" "$*"; }

give_up() {
    say refused "$*"
    exit 125
}

# Sets wb_value to the word after $2 in the file $1, or to the file's first word. Starts no process.
look_up() {
    wb_value=-
    [ -r "$1" ] || return 1
    while read -r wb_first wb_second wb_rest; do
        case $2 in
        '') wb_value=$wb_first && return ;;
        "$wb_first") wb_value=$wb_second && return ;;
        esac
    done <"$1"
    return 1
}

# unpack FOLDER CHUNK...
unpack() {
    wb_folder=$1
    shift
    mkdir -p "$wb_folder" && [ -w "$wb_folder" ] || give_up unwritable "$wb_folder"
    wb_errors=$(umask 0 && { printf %s "$@" | base64 -d | tar -xzpof - -C "$wb_folder"; } 2>&1) && return
    printf '%s\n' "$wb_errors" >&3
    give_up unpacking "$wb_folder"
}

# set_modes FOLDER CHUNK...
set_modes() {
    wb_folder=$1
    shift
    (cd "$wb_folder" && printf %s "$@" | base64 -d | gzip -d | sh -e) || give_up unpacking "$wb_folder"
}

# pack INDEX FOLDER MEMBER
pack() {
    [ "$3" = . ] && chmod u+rx "$2"
    if [ ! -e "$2/$3" ]; then
        say gone "$1"
        return
    fi
    wb_archive=$wb_scratch/$wb_mark.tgz
    # Without capabilities, not even root reads a file that lacks the permission.
    find "$2/$3" -type d ! -perm -500 -exec chmod u+rx {} \; -o -type f ! -perm -400 -exec chmod u+r {} \;
    tar -czf "$wb_archive" -C "$2" "$3" 2>"$wb_archive.log"
    wb_status=$?
    while read -r wb_line; do say note "$1" "$wb_line"; done <"$wb_archive.log"
    if [ "$wb_status" = 0 ]; then
        wb_checksum=$(sha256sum <"$wb_archive")
        say begin "$1" $(wc -c <"$wb_archive") "${wb_checksum%% *}"
        base64 -w 8000 "$wb_archive" || base64 <"$wb_archive" # Swarm sends each line by itself
        say end "$1"
    else
        say failed "$1"
    fi
    : >"$wb_archive"
}

# Spares only its caller and process 1. Outside a container of its own it must do nothing.
kill_the_rest() { [ $$ = 1 ] && kill -9 -1; }

exec 3>&2 2>/dev/null # the shell's own remarks, such as "Killed", are not the job's
trap : INT
wb_path=$PATH
PATH=$PATH:/usr/bin:/bin

for wb_program in $wb_programs; do
    command -v "$wb_program" >/dev/null || give_up missing "$wb_program"
done
unpack_mounts
if [ -n "$wb_workdir" ]; then
    mkdir -p "$wb_workdir" && [ -x "$wb_workdir" ] || give_up workdir "$wb_workdir"
fi

# Before Engine 25 a Swarm service cannot ask for no-new-privileges, but a process can give them up.
look_up /proc/self/status NoNewPrivs:
wb_facts=$wb_value
if [ "$wb_confine$wb_facts" = yes0 ] && setpriv --no-new-privs true; then
    set -- "$(command -v setpriv)" --no-new-privs -- "$@"
    wb_facts=1
fi
look_up /proc/meminfo SwapTotal:
wb_facts="$wb_facts $wb_value"
look_up /sys/fs/cgroup/memory.swap.max ''
wb_facts="$wb_facts $wb_value"
look_up /sys/fs/cgroup/memory/memory.memsw.limit_in_bytes ''
wb_facts="$wb_facts $wb_value"
look_up /proc/uptime ''
say start "$wb_value" "$wb_facts"

if [ $$ = 1 ]; then
    (
        trap '' HUP INT QUIT TERM
        sleep "$wb_timeout" && kill_the_rest
    ) >/dev/null 3>&- &
fi
(
    exec 2>&3 3>&- <"$wb_stdin"
    PATH=$wb_path
    [ -z "$wb_workdir" ] || cd "$wb_workdir" || exit 126
    exec "$@"
)
wb_code=$?
look_up /proc/uptime ''
wb_ended=$wb_value

# Nothing may change a mount while it is packed, and the dying must free their process ids first.
wb_tries=0
while [ $((wb_tries += 1)) -lt 50000 ] && kill_the_rest; do wait; done

look_up /sys/fs/cgroup/memory.events oom_kill || look_up /sys/fs/cgroup/memory/memory.oom_control oom_kill
say exit "$wb_ended" "$wb_value"
say finished >&3
pack_mounts
say finished
exit "$wb_code"
