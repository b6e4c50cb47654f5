# Sourced by scripts that install the Debian packages they lack.

missing=()

# need PACKAGE COMMAND...: notes PACKAGE as missing unless COMMAND succeeds.
need() {
    "${@:2}" >/dev/null 2>&1 || missing+=("$1")
}

install_needed() {
    [ ${#missing[@]} -gt 0 ] || return 0
    if ! command -v apt-get >/dev/null; then
        echo "install these packages, or their equivalents, and run this again: ${missing[*]}" >&2
        exit 1
    fi
    local root=()
    [ "$(id -u)" -eq 0 ] || root=(sudo)
    echo "installing ${missing[*]}" >&2
    "${root[@]}" apt-get update -qq >&2
    "${root[@]}" env DEBIAN_FRONTEND=noninteractive apt-get install -y -qq "${missing[@]}" >&2
}

# What the feature mpi needs to build and run.
need_mpi() {
    need libopenmpi-dev command -v "${MPICC:-mpicc}"
    need openmpi-bin command -v mpirun
    need libclang-dev sh -c '[ -n "${LIBCLANG_PATH:-}" ] || ls /usr/lib/llvm-*/lib/libclang.so || ls /usr/lib64/libclang.so'
}
