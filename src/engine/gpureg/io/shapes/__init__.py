"""Surfaces and curves: one module a format family."""
