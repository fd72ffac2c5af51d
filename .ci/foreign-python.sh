# Sourced by .ci/wine and .ci/arm64: a Python for another system, with rtdecomp's dependencies.
cd "$(dirname "$0")/.." || exit
python_version=3.13
root=${FOREIGN_ROOT:-${XDG_CACHE_HOME:-$HOME/.cache}/rtdecomp-foreign}/$(basename "$0")
export RTDECOMP_CACHE=$root/cache
# Tests that need a program of this machine skip, and Python keeps its bytecode.
unset CI PYTHONDONTWRITEBYTECODE PYTHONPATH PYTHONPYCACHEPREFIX

require() {
    for program in micromamba uv "$@"; do
        command -v "$program" >/dev/null || { echo "error: $program is missing; see docs/systems.md" >&2; exit 2; }
    done
}

# install_python CONDA_PLATFORM WHEEL_PLATFORM SITE_PACKAGES [REQUIREMENT...]
install_python() {
    [ -d "$root/python" ] ||
        micromamba create -q -y -p "$root/python" -c conda-forge --platform "$1" "python=$python_version" ${conda_packages:-}
    uv pip install -q --no-config --target "$root/python/$3" --python-platform "$2" --python-version $python_version \
        --only-binary :all: -r pyproject.toml hypothesis mir_eval pytest "${@:4}"
}
