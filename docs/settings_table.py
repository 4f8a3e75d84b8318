"""Rewrite the table at the end of commands.md from the declared settings: python docs/settings_table.py"""

from pathlib import Path

from cellclassify.settings import Settings
from cellclassify.settings.declare import Setting, describe_settings, flag

PAGE = Path(__file__).with_name("commands.md")
HEADER = "| Flag | Unit | Default | Meaning |\n|---|---|---|---|\n"


def row(setting: Setting) -> str:
    value = ", ".join(setting.choices) or setting.metavar
    call = f"{flag(setting.name)} {value}".strip()
    return f"| `{call}` | {setting.unit} | {setting.default_text} | {setting.help} |\n"


def updated_page() -> str:
    text = PAGE.read_text(encoding="utf-8").partition(HEADER)[0]
    return text + HEADER + "".join(map(row, describe_settings(Settings)))


if __name__ == "__main__":
    PAGE.write_text(updated_page(), encoding="utf-8")
