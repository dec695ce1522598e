# Sourced by the other scripts. Sets $root and $venv, and defines `install`.

root=$(cd "$(dirname "${BASH_SOURCE[0]}")/.." && pwd)
venv=${LINBANDIT_VENV:-$root/.venv}

make_venv() {
    [ -x "$venv/bin/pip" ] && return
    for python in python3 python3.11 python3.12 python3.13 python; do
        if "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
            "$python" -m venv "$venv"
            return
        fi
    done
    echo "linbandit needs Python 3.11 or newer, and found none on the PATH." >&2
    exit 1
}

# install [EXTRAS]: put the project in the virtual environment, unless that was done for this pyproject.toml.
install() {
    local stamp="$venv/installed-${1:-core}"
    cmp -s "$root/pyproject.toml" "$stamp" && return
    make_venv
    echo "Installing linbandit into $venv. This takes a minute or two, once." >&2
    "$venv/bin/python" -m pip install --quiet --editable "$root${1:+[$1]}" >&2
    cp "$root/pyproject.toml" "$stamp"
}
