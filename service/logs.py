"""Logs: one JSON object a line on standard error, with secrets blanked out."""

import logging
import sys
import warnings
from datetime import UTC, datetime

import orjson

from service.settings import Settings

STANDARD_FIELDS = {*vars(logging.makeLogRecord({})), "message", "color_message", "data"}


class JsonFormatter(logging.Formatter):
    def __init__(self, secrets: list[str]) -> None:
        super().__init__()
        self._secrets = sorted(secrets, key=len, reverse=True)

    def format(self, record: logging.LogRecord) -> str:
        line: dict[str, object] = {
            "time": datetime.fromtimestamp(record.created, UTC).isoformat(timespec="milliseconds"),
            "level": record.levelname.lower(),
            "logger": record.name,
            "pid": record.process,
            "event": self._blank(record.getMessage()),
        }
        for name, value in vars(record).items():
            if name not in STANDARD_FIELDS:
                line[name] = value if isinstance(value, int | float) else self._blank(str(value))
        if record.exc_info:
            line["trace"] = self._blank(self.formatException(record.exc_info))
        return orjson.dumps(line).decode()

    def _blank(self, text: str) -> str:
        for secret in self._secrets:
            text = text.replace(secret, "***")
        return text.encode(errors="replace").decode()


def configure_logs(settings: Settings) -> None:
    """`log_level` governs our own events. Libraries log only warnings and errors."""
    handler = logging.StreamHandler(sys.stderr)
    handler.setFormatter(JsonFormatter(settings.secrets()))
    logging.basicConfig(level=logging.WARNING, handlers=[handler], force=True)
    for package in ("service", "workers", "underlay"):
        logging.getLogger(package).setLevel(settings.log_level.upper())
    logging.captureWarnings(True)
    # Celery's warning about root is about unpickling messages, and we accept only JSON.
    warnings.filterwarnings("ignore", r"(?s).*superuser privileges")
