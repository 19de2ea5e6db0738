"""The service's files. They are read, changed in memory, and written only once all are valid."""

import os
import re
import secrets
import stat
import tomllib
from contextlib import suppress
from pathlib import Path
from tempfile import NamedTemporaryFile
from typing import Any

from wibreath.errors import import_extra
from wibreath.gateway.config import (
    PASSWORD_VARIABLE,
    TOKEN_VARIABLE,
    USERNAME_VARIABLE,
    Config,
    check_token,
)
from wibreath.gateway.config_file import parse_config
from wibreath.gateway.service.unit import CONFIG, HEADING, STATE, unit_text
from wibreath.text_files import read_text

UNIT = Path("/etc/systemd/system/wibreath.service")

_TOKEN = CONFIG.with_name("web-token")
_PASSWORD = CONFIG.with_name("mqtt-password")
_OLD_SECRETS = CONFIG.with_name("secrets.env")
_NEW_CONFIG = "# After a change, run `sudo wibreath setup`. docs/gateway.md lists the keys.\n"


class Installation:
    """The files under `root`. The paths inside them are as the service sees them.

    Attributes:
        document: The configuration, with its comments and its order.
        password: The broker's, or empty.
    """

    def __init__(self, root: Path) -> None:
        self.root = root
        self.is_new = not self.place(CONFIG).exists()
        text = _NEW_CONFIG if self.is_new else read_text(self.place(CONFIG))
        self._parse(text)  # For its errors, which name the key.
        self._tomlkit = import_extra("tomlkit", "gateway", "The service")
        self.document: Any = self._tomlkit.parse(text)
        self.document.setdefault("history", {"path": str(STATE / "history.db")})
        self.document.setdefault("web", {})

        old = _variables(self._read(_OLD_SECRETS))
        token = self._secret("web", "token_file", _TOKEN) or old.get(TOKEN_VARIABLE)
        self._has_new_token = not token
        self.token = token or secrets.token_hex(16)
        check_token(self.token, self.place(_TOKEN))
        password = self._secret("mqtt", "password_file", _PASSWORD)
        self.password = password or old.get(PASSWORD_VARIABLE, "")
        if "mqtt" in self.document and (username := old.get(USERNAME_VARIABLE)):
            self.document["mqtt"].setdefault("username", username)

    @property
    def config(self) -> Config:
        return self._parse(self._text())

    def place(self, path: Path) -> Path:
        return self.root / path.relative_to("/")

    def write(self) -> list[str]:
        """Gives what the user should know about files that were made by hand."""
        unit, notes = unit_text(self.config), []
        if (before := self._read(UNIT)) and not before.startswith(HEADING):
            notes.append(self._keep_unit(before))
        if self._has_new_token and not self.is_new:
            notes.append(f"The page now needs a token, which is in {self.place(_TOKEN)}.")
        self._write(_TOKEN, f"{self.token}\n", 0o600)
        if self.password or self.place(_PASSWORD).exists():
            self._write(_PASSWORD, f"{self.password}\n", 0o600)
        self._write(CONFIG, self._text(), 0o644)
        self._write(UNIT, unit, 0o644)
        if (old := self.place(_OLD_SECRETS)).exists():
            kept = old.rename(f"{old}.old")
            notes.append(f"The secrets now have files of their own. You can delete {kept}.")
        return notes

    def _text(self) -> str:
        """A table that is added among dotted keys can swallow those after it. Then comments go."""
        text, meant = self.document.as_string(), self.document.unwrap()
        with suppress(tomllib.TOMLDecodeError):
            if tomllib.loads(text) == meant:
                return text
        return self._tomlkit.dumps(meant)

    def _secret(self, table: str, key: str, usual: Path) -> str:
        """A key stays only if the service can read its file. systemd hands over the usual one."""
        if not (name := self.document.get(table, {}).get(key)):
            return self._read(usual)
        secret = self._read(path := CONFIG.parent / Path(name).expanduser())
        if path == usual or not (secret and self.place(path).stat().st_mode & stat.S_IROTH):
            del self.document[table][key]
        return secret or self._read(usual)

    def _keep_unit(self, text: str) -> str:
        self._write(kept := CONFIG.with_name("wibreath.service.old"), f"{text}\n", 0o600)
        note = f"The earlier unit is kept as {self.place(kept)}."
        command = re.search(r"^ExecStart=.* monitor\b(.*)", text, re.MULTILINE)
        if command and (flags := command[1].replace(f"--config {CONFIG}", "").strip()):
            note += f" It also gave `{flags}`: put what you still need of that into {CONFIG}."
        return note

    def _parse(self, text: str) -> Config:
        return parse_config(text, CONFIG.parent, str(self.place(CONFIG)))

    def _read(self, path: Path) -> str:
        return read_text(self.place(path)).strip("\r\n") if self.place(path).exists() else ""

    def _write(self, path: Path, text: str, mode: int) -> None:
        """Whole or not at all, and with the same permissions whatever the user's umask."""
        target = self.place(path)
        target.parent.mkdir(parents=True, exist_ok=True)
        if path == CONFIG:
            target.parent.chmod(target.parent.stat().st_mode | 0o055)
        with NamedTemporaryFile(dir=target.parent, delete=False) as file:
            file.write(text.encode())
            file.flush()
            os.fchmod(file.fileno(), mode)
            os.fsync(file.fileno())
        Path(file.name).replace(target)


def _variables(text: str) -> dict[str, str]:
    """Those of a systemd EnvironmentFile."""
    lines = re.findall(r"^\s*(\w+)\s*=[ \t]*(.*?)[ \t\r]*$", text, re.MULTILINE)
    return {name: _unquoted(value) for name, value in lines}


def _unquoted(value: str) -> str:
    if len(value) > 1 and value[0] == value[-1] == "'":
        return value[1:-1]
    if len(value) > 1 and value[0] == value[-1] == '"':
        return re.sub(r'\\(["\\`$])', r"\1", value[1:-1])
    return re.sub(r"\\(.)", r"\1", value)
