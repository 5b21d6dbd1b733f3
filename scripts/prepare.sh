# What scripts/run and scripts/test both need. Sourced; keep it working in macOS's bash 3.2.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
bin=$root/.venv/bin

say() { printf '%s\n' "$*" >&2; }

is_root_on_debian() { [ "$(id -u)" = 0 ] && [ -f /etc/debian_version ]; }

apt_install() {
  say "Installing Debian's $*."
  apt-get update -qq >&2 || true # one unreachable third-party source fails it
  DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "$@" >&2
}

find_python() {
  for name in python3 python3.14 python3.13 python3.12 python3.11; do
    if "$name" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
      echo "$name"
      return
    fi
  done
  return 1
}

# Installs a lock file into .venv, unless that has been done since the file last changed.
prepare_python() {
  local lock=$root/$1 stamp=$root/.venv/$1.installed wanted python
  wanted="$root $(cat "$lock" "$root/pyproject.toml" | cksum)"
  if [ -x "$bin/python" ] && [ "$(cat "$stamp" 2>/dev/null)" = "$wanted" ]; then return; fi
  if ! "$bin/python" -m pip --version >/dev/null 2>&1; then
    if is_root_on_debian && ! "$(find_python)" -c 'import ensurepip' 2>/dev/null; then
      apt_install python3-venv
    fi
    if ! python=$(find_python); then
      say "Python 3.11 or later is needed: \`brew install python\`, or \`sudo apt install python3-venv\`."
      exit 2
    fi
    "$python" -m venv --clear "$root/.venv" >&2
  fi
  say "Installing $1 into .venv (once)."
  "$bin/python" -m pip install --quiet --require-hashes --requirement "$lock" >&2
  "$bin/python" -m pip install --quiet --no-deps --no-build-isolation --editable "$root" >&2
  "$bin/python" -m compileall -q "$root/workbench" "$root/screens" >&2
  echo "$wanted" >"$stamp"
}

engine_answers() { docker version >/dev/null 2>&1; }

has_compose() {
  [ -n "${WORKBENCH_COMPOSE:-}" ] || docker compose version >/dev/null 2>&1 || command -v docker-compose >/dev/null
}

start_debian_engine() {
  command -v dockerd >/dev/null || apt_install docker.io
  say "Starting the Docker engine."
  if ! { [ -d /run/systemd/system ] && systemctl start docker; }; then
    setsid dockerd >/var/log/dockerd.log 2>&1 </dev/null &
  fi
  for _ in $(seq 60); do
    if engine_answers; then return; fi
    sleep 0.5
  done
}

# Succeeds when the engine, Compose and the toolbox image are all there.
prepare_docker() {
  if ! engine_answers && is_root_on_debian && [ -z "${DOCKER_HOST:-}${DOCKER_CONTEXT:-}" ]; then
    start_debian_engine
  fi
  if ! engine_answers; then
    say "No Docker engine answers. Editing, lint and preview work without one; running a task does not."
    say "Start Docker, or install it: Docker Desktop on macOS, \`sudo apt install docker.io docker-compose\` on Debian."
    return 1
  fi
  if ! has_compose && ! { is_root_on_debian && apt_install docker-compose; }; then
    say "Docker Compose is missing. It comes with Docker Desktop; on Debian, \`sudo apt install docker-compose\`."
    return 1
  fi
  if docker image inspect workbench-toolbox >/dev/null 2>&1; then return; fi
  if is_root_on_debian && ! command -v mmdebstrap >/dev/null; then
    apt_install mmdebstrap # builds the toolbox where no image registry answers
  fi
  "$bin/workbench" setup >&2
}
