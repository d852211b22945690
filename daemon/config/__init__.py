"""Reads the daemon's TOML config. The keys are in `sidestep.core.config`."""

from sidestep.daemon.config.reader import load_config, parse_config

__all__ = ["load_config", "parse_config"]
