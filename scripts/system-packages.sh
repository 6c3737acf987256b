#!/bin/sh
# Installs the Debian packages that Qt, OpenGL and the tests need, or prints the command to do so.
command -v dpkg-query >/dev/null || exit 0

missing=""
for package in g++ xvfb xauth fonts-dejavu-core libgl1 libgl1-mesa-dri libegl1 libglib2.0-0 \
    libfontconfig1 libdbus-1-3 libxkbcommon-x11-0 libxcb-cursor0 libxcb-icccm4 libxcb-image0 \
    libxcb-keysyms1 libxcb-render-util0 libxcb-shape0 libxcb-xinerama0; do
    # Newer releases add "t64" to some names.
    dpkg-query -W -f '${Status}\n' "$package" "${package}t64" 2>/dev/null |
        grep -q "ok installed" || missing="$missing $package"
done
[ -z "$missing" ] && exit 0

install="apt-get update -qq && DEBIAN_FRONTEND=noninteractive apt-get install -y -qq$missing"
if [ "$(id -u)" = 0 ]; then
    sh -c "$install"
elif sudo -n true 2>/dev/null; then
    sudo sh -c "$install"
else
    echo "Some system packages are missing. If the next step fails, run:" >&2
    echo "  sudo apt-get install$missing" >&2
fi
