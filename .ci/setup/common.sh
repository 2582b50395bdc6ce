# Shared by the set-up scripts, which source it.
root=$(realpath "$(dirname "${BASH_SOURCE[0]}")/../..")
NUMPY_1_PINS=('numpy<2' 'opencv-python-headless<4.12') # later OpenCV wheels ask for NumPy 2

# Installs those of the named Debian or Ubuntu packages that are missing.
apt_install() {
    local package missing=() sudo=()
    if ! command -v apt-get >/dev/null; then
        echo "There is no apt here. If a later step fails, install your system's: $*" >&2
        return 0
    fi
    for package; do
        [ "$(dpkg-query -W -f '${db:Status-Status}' "$package" 2>/dev/null)" = installed ] ||
            missing+=("$package")
    done
    [ ${#missing[@]} -gt 0 ] || return 0
    echo "Installing with apt: ${missing[*]}"
    if [ "$(id -u)" -ne 0 ]; then
        command -v sudo >/dev/null || {
            echo "There is no sudo. As root, run: apt-get install ${missing[*]}" >&2
            return 1
        }
        sudo=(sudo)
    fi
    local apt=("${sudo[@]}" env DEBIAN_FRONTEND=noninteractive apt-get -qq -o DPkg::Lock::Timeout=300)
    "${apt[@]}" update || true # one broken third-party source need not stop the install
    "${apt[@]}" install --yes --no-install-recommends "${missing[@]}" >/dev/null
}

# make_venv PYTHON DIR [OPTION]...: does nothing where DIR already holds a working one.
make_venv() {
    local python=$1 venv=$2
    shift 2
    command -v gcc >/dev/null && [ -f /usr/include/math.h ] || apt_install gcc libc6-dev # for loops.c
    "$venv/bin/python" -m pip --version >/dev/null 2>&1 && return 0
    "$python" -c 'import ensurepip' 2>/dev/null || apt_install "$(basename "$python")"{,-venv}
    "$python" -c 'import sys; sys.exit(sys.version_info < (3, 10))' || {
        echo "$python is older than Python 3.10. Name a newer one: make PYTHON=python3.10" >&2
        return 1
    }
    "$python" -m venv "$@" "$venv"
}

# pip_install DIR ARGUMENT...
pip_install() {
    "$1/bin/python" -m pip install --quiet --disable-pip-version-check --no-compile "${@:2}"
}

# Prints pip requirements that keep NumPy at the major version that PYTHON has. ROS's compiled
# modules, cv_bridge among them, were built for that one.
numpy_pins() {
    if "$1" -c 'import numpy, sys; sys.exit(numpy.__version__[:2] != "1.")' 2>/dev/null; then
        echo "${NUMPY_1_PINS[*]}"
    fi
}
