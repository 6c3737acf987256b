"""The transform files of other tools: one module a tool."""
