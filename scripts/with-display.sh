#!/bin/sh
# Runs a command, under Xvfb if there is no display. Qt's offscreen platform has no OpenGL.
if sh "$(dirname "$0")/has-display.sh"; then
    exec "$@"
fi
QT_QPA_PLATFORM=xcb exec xvfb-run --auto-servernum --server-args="-screen 0 1920x1200x24" "$@"
