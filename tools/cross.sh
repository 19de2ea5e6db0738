#!/bin/bash
# Cross-builds manylinux wheels for the Raspberry Pi into dist/, and tests them under qemu.
#
#   tools/cross.sh [aarch64] [armv7l]        both by default
#
# For Debian. The wheels are for its own version of Python, which $PYTHON must match.
# Sysroots and tools are kept in $CROSS_CACHE; delete that folder to fetch them anew.
set -euo pipefail

project=$(cd "$(dirname "$0")/.." && pwd)
python=${PYTHON:-python3}
cache=$(realpath -m "${CROSS_CACHE:-${XDG_CACHE_HOME:-$HOME/.cache}/wibreath-cross}")

unset OPENBLAS_CORETYPE PYTHONPATH PYTHONPYCACHEPREFIX WIBREATH_BACKEND

say() { echo "cross.sh: $*" >&2; }
fail() { say "$@"; exit 1; }

choose_target() {
    machine=$1
    case $machine in
        aarch64) # Pi 4
            debian=arm64 triple=aarch64-linux-gnu qemu=(qemu-aarch64 -cpu cortex-a72)
            debs=() wheels=(numpy scipy onnxruntime) ;;
        armv7l) # Pi 2. PyPI has no NumPy or SciPy for it, so users take the system's, as here.
            debian=armhf triple=arm-linux-gnueabihf qemu=(qemu-arm -cpu cortex-a7)
            debs=(python3-numpy python3-scipy) wheels=() ;;
        *) fail "expected aarch64 or armv7l, not '$machine'" ;;
    esac
    wheels+=(click hypothesis pyserial pytest rich)
    for tool in "$triple-g++" "${qemu[0]}"; do
        command -v "$tool" >/dev/null || fail "no $tool: apt-get install qemu-user g++-$triple"
    done
    root=$cache/$machine-$version
}

# once FOLDER FUNCTION [PACKAGE...]: fills a folder of the cache, unless the same recipe has.
once() (
    flock 9
    recipe=$(declare -f "$2"; echo "${@:3}")
    [ -f "$1/recipe" ] && [ "$(<"$1/recipe")" = "$recipe" ] && exit
    rm -rf "$1"
    "$2"
    echo "$recipe" >"$1/recipe"
) 9>"$1.lock"

make_tools() {
    "$python" -m venv "$tools"
    "$tools/bin/pip" install -q -U auditwheel build cython patchelf pybind11 setuptools
}

make_sysroot() {
    say "fetching Python $version and libraries for $machine"
    # A private apt state: the host needs neither root nor a foreign architecture.
    local state=$work/apt-$machine
    mkdir -p "$state"/{lists,cache/archives}/partial "$root/proc"
    touch "$state/status"
    local apt=(apt-get -qq -o APT::Architecture="$debian" -o APT::Architectures="$debian"
        -o Dir::State::Lists="$state/lists" -o Dir::State::status="$state/status"
        -o Dir::Cache="$state/cache" -o Debug::NoLocking=1)
    "${apt[@]}" update
    "${apt[@]}" install -y --download-only --no-install-recommends \
        "python$version" "libpython$version-dev" libstdc++6 "${debs[@]}" >/dev/null ||
        fail "apt could not fetch Python $version; PYTHON must have the version of this system's"
    for deb in "$state"/cache/archives/*.deb; do dpkg -x "$deb" "$root"; done
    [ -e "$root/lib" ] || ln -s usr/lib "$root/lib"
    find "$root" -type l -lname '/*' | while read -r link; do
        ln -sfnr "$root$(readlink "$link")" "$link"
    done
    # Compiling to bytecode is slow under emulation, and the host's is the same.
    "$python" -m compileall -qq "$root"/usr/lib/python3* || true

    # onnxruntime crashes on import if it reads the host's x86 cpuinfo.
    for ((core = 0; core < $(nproc --all); core++)); do
        printf '%s\n' "processor	: $core" "Features	: fp asimd evtstrm crc32 cpuid" \
            "CPU implementer	: 0x41" "CPU architecture: 8" "CPU variant	: 0x0" \
            "CPU part	: 0xd08" "CPU revision	: 3" ""
    done >"$root/proc/cpuinfo"

    # What the host's Python needs in order to build as the target's would.
    mkdir "$root/build-config"
    cp "$root/usr/lib/python$version/_sysconfigdata__$triple.py" "$root/build-config"
    cp "$root/usr/include/$triple/python$version/pyconfig.h" "$root/usr/include/python$version"

    install_into "$root/site" "${wheels[@]}"
}

install_into() {
    local platforms=(--platform "manylinux2014_$machine")
    for glibc in {17..41}; do platforms+=(--platform "manylinux_2_${glibc}_$machine"); done
    "$tools/bin/pip" install -q --only-binary=:all: "${platforms[@]}" --target "$@"
}

# From an sdist of a copy, so that the checkout stays clean and a file left out of the sdist shows.
build_wheel() {
    say "building for $machine"
    local log=$work/build.log
    source=$work/source-$machine
    mkdir "$source"
    local made=(--exclude={.git,.venv,'.*_cache',./build,./dist,'*.egg-info','*.so',tuning.h})
    # Status 1 says only that a folder changed meanwhile, as it does while the checkout is built.
    { tar -C "$project" -c "${made[@]}" . || (($? == 1)); } | tar -C "$source" -x
    PYTHONPATH=$root/build-config _PYTHON_SYSCONFIGDATA_NAME=_sysconfigdata__$triple \
        _PYTHON_HOST_PLATFORM=linux-$machine CC=$triple-gcc CXX=$triple-g++ \
        CPPFLAGS="${CPPFLAGS:-} -I$root/usr/include/python$version" \
        "$tools/bin/python" -m build --no-isolation "$source" >"$log" 2>&1 &&
        PATH=$tools/bin:$PATH auditwheel repair -w "$source/repaired" "$source"/dist/*.whl \
            >"$log" 2>&1 ||
        { tail -n 40 "$log" >&2; fail "the build for $machine failed"; }
    wheel=$(echo "$source"/repaired/*.whl)
}

emulate() {
    local lib=$root/usr/lib/$triple
    # Pytest would recompile every plugin for its assertions, which takes a minute here.
    PYTEST_DISABLE_PLUGIN_AUTOLOAD=1 ORT_DISABLE_TELEMETRY=1 PYTHONNOUSERSITE=1 PYTHONPATH=$site \
        "${qemu[@]}" -L "$root" -E LD_LIBRARY_PATH="$lib/blas:$lib/lapack" \
        "$root/usr/bin/python$version" "$@"
}

run_tests() {
    emulate -m pytest -q --durations=5 --basetemp="$work/tmp-$1" "${@:2}" >"$work/$1.log" 2>&1
}

test_wheel() {
    say "testing ${wheel##*/} under ${qemu[*]}"
    # Hypothesis would parse every imported module that is not in a folder of this name.
    site=$work/$machine/site-packages
    install_into "$site" --no-deps "$wheel"
    rm -r "${site:?}/bin"
    for folder in "$root/site" "$root/usr/lib/python3/dist-packages"; do
        [ ! -d "$folder" ] || find "$folder" -mindepth 1 -maxdepth 1 ! -name __pycache__ \
            -exec ln -sft "$site" {} +
    done
    emulate "$source/tools/check_wheel.py" "$work/shared/recordings"
    # Only what differs on ARM: the NEON kernels and the compiled parsers. An emulator uses one
    # core, so they run side by side. It cannot start a second ARM Python for the test of fork.
    local kernels status=0 others="[reference or reference] or [scalar or scalar]"
    run_tests kernels "$source/tests/kernels" -m "not long" -k "not ($others or a_fork)" &
    kernels=$!
    run_tests parsers "$source"/tests/io/test_{scan,layouts,text_damage,npz}.py || status=1
    wait "$kernels" || status=1
    cat "$work"/{kernels,parsers}.log
    ((status == 0)) || fail "the tests failed on $machine"
}

version=$("$python" -c 'import sysconfig; print(sysconfig.get_python_version())')
python=$("$python" -c 'import sys; print(sys.executable)')
tools=$cache/tools-$version
(($#)) || set -- aarch64 armv7l
for target; do choose_target "$target"; done

work=$(mktemp -d)
trap 'rm -rf "$work"' EXIT
chmod 755 "$work" # apt downloads as a user of its own.
mkdir -p "$cache" "$project/dist"
cd "$work"
ln -s "$project/../shared" shared # Where the copied tests look for the public recordings.
once "$tools" make_tools
for target; do
    choose_target "$target"
    once "$root" make_sysroot "${debs[@]}" "${wheels[@]}"
    build_wheel
    test_wheel
    cp "$wheel" "$project/dist"
    say "dist/${wheel##*/} passed"
done
