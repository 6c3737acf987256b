#!/bin/sh
# Succeeds if a window can be opened.
[ "$(uname)" != Linux ] || [ -n "$DISPLAY$WAYLAND_DISPLAY" ]
