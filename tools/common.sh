# What the commands in tools/ do before Python can be counted on: install packages, then hand over
# to the toolkit. The script that sources this sets $tools to this folder.
# shellcheck shell=sh

: "${tools:?}"

say() {
    printf '%s: %s\n' "${0##*/}" "$*" >&2
}

is_installed() {
    dpkg-query --show --showformat='${db:Status-Status}\n' "$1" 2>/dev/null | grep -qx installed
}

is_debian() {
    grep -qsx 'ID=debian' /etc/os-release
}

# missing_packages PURPOSE... prints them on one line.
missing_packages() {
    purposes=$(echo "$*" | tr ' ' '|')
    grep -E "^[^# ]+ +([a-z]+,)*($purposes)([, ]|\$)" "$tools/packages.txt" |
        while read -r package _ stand_in; do
            if [ -z "$stand_in" ] || ! "$stand_in" --version >/dev/null 2>&1; then
                is_installed "$package" || echo "$package"
            fi
        done | xargs
}

# install_packages PURPOSE...
# shellcheck disable=SC2086 # $missing is a list of words
install_packages() {
    missing=$(missing_packages "$@")
    if [ -z "$missing" ]; then
        return
    elif ! is_debian; then
        say "this is not Debian; if a step fails, install this system's equivalents of: $missing"
    elif [ "$(id -u)" -eq 0 ]; then
        say "installing $missing"
        "$tools/apt-install" $missing
    elif command -v sudo >/dev/null; then
        say "installing, through sudo, $missing"
        sudo "$tools/apt-install" $missing
    else
        say "packages are missing and there is no sudo. As root, run: $tools/apt-install $missing"
        exit 1
    fi
}

# exec_module MODULE ARGUMENT... Debian's Python modules are visible to /usr/bin/python3 alone.
exec_module() {
    module=$1
    shift
    python=/usr/bin/python3
    [ -x "$python" ] || python=python3
    if ! "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' 2>/dev/null; then
        say "this needs Python 3.11 or later"
        exit 1
    fi
    PYTHONPATH=$tools PYTHONDONTWRITEBYTECODE=1 exec "$python" -u -m "toolkit.$module" "$@"
}

# run_toolkit MODULE PURPOSES ARGUMENT... Nothing is installed for help that can be shown without.
run_toolkit() {
    module=$1 purposes=$2
    shift 2
    case " $* " in
    *" -h "* | *" --help "*) (exec_module "$module" "$@" 2>/dev/null) && exit ;;
    esac
    install_packages "$purposes"
    exec_module "$module" "$@"
}
