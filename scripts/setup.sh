# Sourced by scripts/demo and scripts/test. Makes .venv, and installs what is missing.

cd "$(dirname "${BASH_SOURCE[0]}")/.."

install_debian_packages() {
    command -v dpkg-query >/dev/null || return 0
    local missing=() package sudo=()
    for package in "$@"; do
        dpkg-query -W -f '${Status}' "$package" 2>/dev/null | grep -q 'ok installed' ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing Debian packages: ${missing[*]}" >&2
    [ "$(id -u)" = 0 ] || sudo=(sudo)
    "${sudo[@]}" apt-get update -qq
    "${sudo[@]}" env DEBIAN_FRONTEND=noninteractive \
        apt-get install -y -qq --no-install-recommends "${missing[@]}" >/dev/null
}

# install_covey EXTRAS [PIP ARGUMENTS...]
install_covey() {
    local extras=$1 marker=".venv/.installed${1:+-$1}"
    shift
    if [ ! -x .venv/bin/pip ]; then
        python3 -c 'import ensurepip' 2>/dev/null || install_debian_packages python3 python3-venv
        python3 -c 'import sys; sys.exit(sys.version_info < (3, 11))' || {
            echo "Covey needs Python 3.11 or later; python3 is $(python3 --version)." >&2
            exit 1
        }
        python3 -m venv .venv
    fi
    if [ ! "$marker" -nt pyproject.toml ]; then
        echo "Installing Covey into .venv" >&2
        .venv/bin/pip install --quiet "$@" --editable ".${extras:+[$extras]}"
        touch "$marker"
    fi
}

OPEN3D_LIBRARIES=(libusb-1.0-0 libgl1 libegl1 libx11-6 libudev1 libgomp1 libidn2-0)
