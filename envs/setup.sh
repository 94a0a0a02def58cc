# Sourced by ./run, ./check and docs/build, with $root set to the checkout.
# use_environment FILE makes .venv from the pins in envs/FILE, once, and puts it on PATH.
use_environment() {
    local venv="$root/.venv" stamp wanted
    stamp="$venv/$1.installed"
    wanted="$root $(cat "$root"/envs/requirements*.txt "$root/pyproject.toml" | cksum)"
    if [ "$(cat "$stamp" 2>/dev/null)" != "$wanted" ]; then
        local python="${PYTHON:-python3}"
        if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))'; then
            echo "gaborcl needs Python 3.11 or later. Set PYTHON to such an interpreter." >&2
            exit 1
        fi
        echo "Installing the pins of envs/$1 into .venv (once, about a minute)." >&2
        "$python" -m venv "$venv"
        "$venv/bin/python" -m pip install --quiet --no-compile -r "$root/envs/$1"
        # pip would compile on one core. Some packages ship files that do not compile.
        "$venv/bin/python" -W ignore -m compileall -qq -j 0 -x '/tests/' "$venv/lib" || true
        "$venv/bin/python" -m pip install --quiet --no-deps --no-build-isolation -e "$root"
        echo "$wanted" >"$stamp"
    fi
    export PATH="$venv/bin:$PATH"
}
