"""The daemon's TOML config."""

from sidestep.daemon.config.reader import load_config, parse_config
from sidestep.daemon.config.schema import DEFAULT_CONTROL_SOCKET, Config, SourceConfig

__all__ = ["DEFAULT_CONTROL_SOCKET", "Config", "SourceConfig", "load_config", "parse_config"]
